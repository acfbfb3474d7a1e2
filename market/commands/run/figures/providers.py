"""The part of a run's page that is about providers who are recruited."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import GREEN, GREY, ORANGE, SKY
from analytics.charts.timeline import HEIGHT, TIME_AXIS, metric_timeline, thinned
from market.base.units import in_units, lasting, money
from market.base.wording import number
from market.commands.run.summary import RunSummary
from market.render.page import Block, Figure, Heading, Table
from market.results.figures.blocks import one_metric
from market.simulation.entries import RecruitmentEntry
from market.simulation.provider_story import in_words

_FLOWS = {
    "new_providers.marketing": ("Won by marketing", SKY),
    "new_providers.word_of_mouth": ("Won by word of mouth", GREEN),
    "lost_providers": ("Quit", GREY),
}
_LEVELS = {"onboarding_providers": ("In onboarding", ORANGE), "ready_providers": ("Can work", GREY)}
_MOST_RATIO = 3.0  # the top of its axis, since with hardly any provider the ratio is vast


def provider_blocks(summary: RunSummary, timeline: pd.DataFrame) -> tuple[list[Block], list[Block]]:
    """Return the opening blocks (providers, the short side, the funnel), and a further section.

    Both are empty if the scenario has no ``[growth.providers]``.
    """
    if (told := summary.get("recruitment")) is None:
        return [], []
    at_work = metric_timeline(one_metric(timeline, "active_providers"), "Providers")
    lines = [*_lines(timeline, _LEVELS), *at_work.series]
    levels = replace(at_work, series=lines, y=Axis("Providers", zero=True))
    ratio = metric_timeline(one_metric(timeline, "demand_to_supply"), "Demand over supply")
    top = min(_MOST_RATIO, max(1.2, 1.1 * timeline["demand_to_supply"].fillna(0).max()))
    ratio = replace(
        ratio,
        series=[
            Series("Providers are short above this", "level", y=[1.0], colour=GREY),
            *ratio.series,
        ],
        y=Axis("Demand over supply", (0, top)),
    )
    across = Axis(in_units("Providers per unit of time"), zero=True)
    flows = Plot(_lines(timeline, _FLOWS), TIME_AXIS, across, HEIGHT)
    causes: list[Block] = [
        Heading("Providers"),
        Figure("providers-causes", "New and lost providers", flows.draw),
    ]
    return [
        Figure("providers", "Providers at work", levels.draw),
        Figure("providers-short-side", "Which side holds growth back", ratio.draw, in_words(told)),
        _funnel(summary, told),
    ], causes if flows.series else []


def _lines(timeline: pd.DataFrame, lines: Mapping[str, tuple[str, str]]) -> list[Series]:
    frame = thinned(timeline[["time", *lines]])
    return [
        Series(title, "line", frame["time"], frame[name], colour)
        for name, (title, colour) in lines.items()
        if frame[name].any()
    ]


def _funnel(summary: RunSummary, told: RecruitmentEntry) -> Table:
    counts = {
        "Could work at the start": told["first_providers"],
        "Signed up by marketing": told["signed_by_marketing"],
        "Signed up by word of mouth": told["signed_by_word_of_mouth"],
        "Still in onboarding": told["onboarding"],
        "Quit": told["quit"],
        "Can work at the end": told["ready"],
    }
    rows = {name: number(round(count)) for name, count in counts.items()}
    lifetime, cost = (
        summary["metrics"][x]["mean"] for x in ("provider_lifetime", "cost_per_new_provider")
    )
    if told["quit"] and lifetime:
        rows["Mean lifetime of a provider"] = lasting(lifetime, bare="")
    if told["spent"] and cost:
        rows["Spent on acquisition"] = money(told["spent"])
        rows["Cost per sign-up, however won"] = money(cost)
    return Table.of_pairs("The providers' funnel, in the mean replication", rows)
