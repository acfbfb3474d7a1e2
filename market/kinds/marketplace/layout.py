"""A marketplace's layout: its own rows first, then each part's."""

from dataclasses import replace

from analytics.ledger import Metric, income
from market.kinds.marketplace import accounts
from market.kinds.marketplace.decisions import prices_of
from market.kinds.marketplace.floor import STREAMS_WITH_PERCENTILES, Floor
from market.kinds.marketplace.flows import expected_times, parts_as_fed
from market.kinds.marketplace.parts import Links
from market.kinds.marketplace.placement import Offsets, placement
from market.kinds.marketplace.schema import Market
from policies.adaptive.state import Policy
from policies.layout import Layout
from policies.rules import Referral


def lay_out(world: Market, policy: Policy) -> Layout:
    """Return the whole marketplace."""
    own = Floor(world, policy, expected_times(world, policy)).layout
    streams, facilities, histograms = own.streams, own.facilities, own.histograms
    payments = accounts.payments(world, policy)
    metrics = accounts.metrics(world, own, payments)
    doors = {row.name: at for at, row in enumerate(world.streams)}
    profit, before = income(payments, "operator"), Offsets().after(own)
    for part in parts_as_fed(world, policy):
        placed, earned = placement(part.name, before).lay_out(part, policy.part(part.name))
        doors |= {name: at for at, name in enumerate(part.doors, before.streams)}
        before = before.after(placed)
        streams += placed.streams
        facilities += placed.facilities
        payments += placed.payments
        metrics += placed.metrics
        histograms += placed.histograms
        profit += earned
    turnover = sum(row.arrival_rate * max(prices_of(row, policy)) for row in world.streams)
    shown = accounts.has_money(world) or any(any(each.price.amounts) for each in own.streams)
    metrics = (Metric("profit", profit, scale=0.1 * turnover, signed=True, shown=shown), *metrics)
    whole = Layout(streams, facilities, payments, metrics, histograms, before.groups)
    return _linked(whole, world, doors)


def _linked(layout: Layout, world: Market, doors: dict[str, int]) -> Layout:
    """Return the layout with its links and the metrics of its journeys.

    ``doors`` has the number of each stream that a link can name.
    """
    streams, metrics, histograms = [*layout.streams], [*layout.metrics], [*layout.histograms]
    own: dict[str, Links] = {row.name: row for row in world.streams}
    for name, row in (own | {door: part for part in world.parts for door in part.doors}).items():
        at, fed = doors[name], name in world.fed
        stream, linked = streams[at], bool(row.targets) or fed
        if row.onward:
            targets = tuple(doors[target] for target in row.onward)
            stream = replace(stream, onward=Referral(targets, tuple(row.onward.values())))
        if row.overflow:
            stream = replace(stream, overflow=doors[row.overflow])
        if fed and name not in own:  # a part's own rate is then only what it plans for
            stream = replace(stream, rate=0.0, demand_key=None)
        elif linked or name in own:
            entered = bool(stream.rate or stream.replay)
            metrics += accounts.journey_metrics(name, at, linked, entered)
            if linked:
                stream = replace(stream, journeys=True)
            if row.targets and len(doors) <= STREAMS_WITH_PERCENTILES:
                stream = replace(stream, journey_histogram=len(histograms))
                histograms.append(f"journey_time.{name}")
        streams[at] = stream
    return replace(
        layout, streams=tuple(streams), metrics=tuple(metrics), histograms=tuple(histograms)
    )
