"""Writing a fitted model as a scenario of each kind.

Stand-ins for prices and costs are scaled to the log's own times, so that each market has a sound
answer before they are replaced.
"""

from collections.abc import Callable

import numpy as np

from analytics.errors import InputError
from analytics.fitting.intervals import Estimate
from market.base.messages import suggest
from market.commands.fit.drafting.draft import MARK, RUN, Draft
from market.commands.fit.drafting.marketplace import write_marketplace
from market.commands.fit.estimating.estimates import Figures
from market.commands.fit.estimating.model import FittedModel
from market.scenario.scenario import FORMAT

_CUSTOMERS = 10_000_000  # at most, in a steady market


def draftable_kind(kind: str) -> str:
    """Return a kind's name in its usual spelling, or refuse a kind that cannot be fitted."""
    name = str(kind).strip().lower()
    if name not in _WRITERS:
        raise InputError(f"--kind {kind}: it cannot be fitted. {suggest(name, _WRITERS)}")
    return name


def scenario_text(kind: str, model: FittedModel, source: str, unit: str) -> str:
    """Return a commented scenario that runs as it is."""
    draft = Draft()
    draft.say(
        f"Fitted to {source}. Times are in {unit}, and rates and running costs are per "
        f"{unit[:-1]}. A log has no prices or costs: each line marked {MARK} holds a stand-in, and "
        "no figure of money means anything until you replace them."
    )
    draft.put("format", FORMAT)
    draft.put("kind", kind)
    draft.put("time_unit", unit)
    if model.start:
        draft.put("start", model.start, "the date of time 0")
    _WRITERS[kind](draft, model)
    if RUN not in draft.lines:
        draft.table(RUN)
        draft.put("max_customers", _CUSTOMERS, "a quick first run; raise it for more precision")
    return draft.finish()


def _variability(draft: Draft, figures: Figures) -> None:
    draft.burstiness(figures)
    draft.service_shape(figures)
    draft.patience(figures)


def _speed(model: FittedModel, servers: int) -> Estimate:
    """Return the rate of one server that is as fast as ``servers`` of the log's."""
    work = model.work(model.whole)
    return Estimate(servers / work.value, servers / work.high, servers / work.low)


def _one_server(draft: Draft, model: FittedModel) -> Estimate:
    """Begin a market that has a single server, and return its speed."""
    draft.table("[market]")
    if model.head_count > 1:
        draft.say(
            f"This kind has one server, made as fast as {model.head_count:,} of the log's. That "
            "keeps the load, but shortens every service."
        )
    return _speed(model, model.head_count)


def _network(draft: Draft, model: FittedModel) -> None:
    speed = _speed(model, 1)
    draft.table("[market]  # the log's customers are the online ones")
    draft.rate("online_rate", model.whole)
    draft.service("service_rate", speed, model.whole, "services per unit of time")
    _variability(draft, model.whole)
    draft.ask("own_rate", speed.value / 2, "each server's own customers per unit of time")
    draft.ask("retry_rate", speed.value / 10, "how often one who is turned away tries again")
    draft.ask("online_price", 80, "what an online customer pays the platform")
    draft.ask("own_price", 50, "what an own customer pays the server")
    draft.ask("waiting_cost", speed.value, "a server's cost per waiting customer and unit of time")
    draft.ask("server_cost", speed.value, "the platform's cost per server and unit of time")
    draft.ask("rejection_cost", 4, "its cost for each failed attempt")


def _pooling(draft: Draft, model: FittedModel) -> None:
    speed = _speed(model, 1).value
    draft.table("[market]  # each class is a firm, and a capacity of 1 is one of the log's servers")
    draft.ask("capacity_cost", 4 * speed, "the cost of a unit of capacity per unit of time")
    draft.service_shape(max(model.parts, key=lambda each: each.rate.value))
    draft.patience(model.whole)
    for figures in model.parts:
        draft.table("[[market.firms]]", f"firms.{figures.name}.")
        draft.put("name", figures.name)
        draft.rate("arrival_rate", figures)
        draft.burstiness(figures)
        draft.service("work", model.work(figures), figures, "the mean service time")
        draft.ask("delay_cost", speed, "its cost per customer present and unit of time")


def _tandem(draft: Draft, model: FittedModel) -> None:
    speed = _one_server(draft, model).value
    draft.rate("potential_rate", model.whole)
    draft.ask("first_rate", 2 * speed, "the first stage's speed; here half of the service")
    draft.ask("second_rate", 2 * speed, "the second's; here the other half")
    _variability(draft, model.whole)
    draft.ask("value", 30, "what the service is worth to a customer")
    draft.ask("waiting_cost", speed, "a customer's cost per unit of time in the system")
    draft.ask("switching_cost", 5, "the cost of going to the second stage and back")


def _admission(draft: Draft, model: FittedModel) -> None:
    speed = _one_server(draft, model).value
    draft.rate("arrival_rate", model.whole)
    speeds = [speed / 2, speed, 1.5 * speed]
    draft.ask("service_rates", speeds, "the speeds on offer; the middle one is the log's")
    draft.ask("service_costs", [0, speed, 3 * speed], "the cost per unit of time of each")
    _variability(draft, model.whole)
    draft.ask("reward", 10, "what each admitted customer pays")
    draft.ask("holding_cost", speed / 4, "the cost per customer present and unit of time")


def _surplus(draft: Draft, model: FittedModel) -> None:
    speed, whole = _one_server(draft, model), model.whole
    spare = speed.value - whole.open_rate.value
    if spare <= 0:
        raise InputError(
            "--kind surplus: the log's customers bring as much work as its servers can do, so none "
            "is left to sell. Give a larger number with --servers."
        )
    variability = 1 + whole.arrival_scv + float(np.nan_to_num(whole.service.scv.value, nan=1))
    draft.rate("primary_rate", whole)
    draft.service("service_rate", speed, whole, "services per unit of time")
    _variability(draft, whole)
    draft.ask("primary_wait_limit", variability / spare, "the mean wait promised to them")
    draft.ask("demand_potential", 10 * speed.value, "secondary demand at no price and no wait")
    draft.ask("price_sensitivity", speed.value / 10, "the demand lost to each unit of price")
    draft.ask("wait_sensitivity", speed.value * spare / variability, "and to each of promised wait")


_WRITERS: dict[str, Callable[[Draft, FittedModel], None]] = {
    "marketplace": write_marketplace,
    "network": _network,
    "pooling": _pooling,
    "tandem": _tandem,
    "admission": _admission,
    "surplus": _surplus,
}
