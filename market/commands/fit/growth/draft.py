"""Writing a fit of growth as a scenario that starts today."""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.fitting.posterior import YEAR
from market.base import limits
from market.base.units import SECONDS
from market.commands.fit.drafting.draft import MARK, Draft
from market.commands.fit.growth.fitted import Fitted, Setting
from market.commands.fit.growth.summary import GrowthSummary
from market.readers.units import DAY
from market.scenario.scenario import FORMAT

Amount = TypeVar("Amount", float, Floats)

KIND = "marketplace"
_PEOPLE = ("population", "users")
_MOST_ORDERS = 5e6  # in one replication, so that stress can run a hundred
_SERVICES_A_DAY = 48
_HEADROOM = 4  # capacity over the busiest forecast, so that a bolder plan does not overload it
_PRICE, _ACQUISITION_COST = 5, 10


def converted(key: str, value: Amount, unit: str, scale: int = 1) -> Amount:
    """Return a value of ``[growth]`` at a scale, and with a rate per day as one per ``unit``."""
    if key in _PEOPLE:
        return value / scale
    return value if key.endswith(".scv") else value * SECONDS[unit] / DAY


def settings_in(settings: Mapping[str, Setting], unit: str, scale: int = 1) -> dict[str, Setting]:
    """Return the keys of ``[growth]`` as a scenario states them: `converted`, and rounded."""

    def stated(key: str, value: float) -> float:
        return _rounded(key, converted(key, value, unit, scale))

    return {
        key: {x: y if isinstance(y, str) else stated(f"{key}.{x}", y) for x, y in value.items()}
        if isinstance(value, dict)
        else stated(key, value)
        for key, value in settings.items()
    }


def _rounded(key: str, value: float) -> float:
    if key in _PEOPLE:
        return max(round(value), 1)
    return max(float(f"{value:.4g}"), limits.SMALLEST) if value else 0.0


def choose_scale(fitted: Fitted, asked: int | None) -> int:
    """Return how many real users each one in the scenario stands for.

    Unless one is ``asked`` for, it is the least power of ten at which a replication takes about a
    second, and both engines can hold the population.
    """
    forecast, stated = fitted.forecast, np.asarray(fitted.settings["population"], float)
    population = np.append(fitted.draws.get("population", []), stated).max()
    least = population / limits.POPULATION
    if asked is not None and asked < least:
        raise InputError(
            f"--scale: the population may be {population:,.0f}, and a scenario can have "
            f"{limits.POPULATION:,}. Use {math.ceil(least):,} or more."
        )
    orders = forecast.expected[forecast.known :].sum()
    quick = max(orders / _MOST_ORDERS, float(stated) / limits.POPULATION_ON_AGENTS, least, 1)
    return asked or int(10 ** math.ceil(math.log10(quick)))


def scenario_text(fitted: Fitted, summary: GrowthSummary) -> str:
    """Return a commented scenario whose run gives the forecast."""
    unit, scale, draft = summary["time_unit"], summary["scale"], Draft()
    draft.say(
        f"Growth fitted to {summary['log']}, from where that ends. Times are in {unit}, and rates "
        f"per {unit[:-1]}. Each line marked {MARK} holds a stand-in, and no figure of money means "
        "anything until you replace those in [market]."
    )
    draft.put("format", FORMAT)
    draft.put("kind", KIND)
    draft.put("time_unit", unit)
    if start := summary["forecast"]["start"]:
        draft.put("start", start, "the date of time 0")
    if scale > 1:
        draft.say(
            f"To keep runs quick, each user here stands for {scale:,}. Divide any cash, fixed cost "
            "or number of servers by that; prices stay as they are. --scale chooses another."
        )
        draft.put("scale", scale)
    day, settings = DAY / SECONDS[unit], settings_in(fitted.settings, unit, scale)
    _market(draft, fitted, summary, day)
    _growth(draft, fitted, settings)
    _run(draft, fitted, day)
    draft.table("[stress]")
    draft.put("spread", 0, "only the draws below vary; at 0.2, prices and costs would too")
    draft.list_stand_ins()
    _draws(draft, fitted, settings, unit, scale)
    return draft.text


def _market(draft: Draft, fitted: Fitted, summary: GrowthSummary, day: float) -> None:
    """Write one stream, and a facility at which nobody waits even if growth is at its fastest."""
    forecast, name = fitted.forecast, summary["counted"]
    daily = forecast.draws / np.maximum(forecast.days[forecast.known :], 1e-9)
    busy = daily.max() / summary["scale"] / _SERVICES_A_DAY
    servers = min(math.ceil(_HEADROOM * busy + 4 * math.sqrt(busy) + 2), limits.SERVERS)
    draft.table("[[market.streams]]", f"streams.{name}.")
    draft.put("name", name)
    draft.put("facility", "service")
    draft.ask("price", _PRICE, "what you keep of each, after its own costs")
    draft.table("[[market.facilities]]  # so ample that nobody waits", "facilities.service.")
    draft.put("name", "service")
    draft.stand_in("servers", servers, "add a server_cost, and a patience or a deadline above")
    rate = _SERVICES_A_DAY * max(_HEADROOM * busy / servers, 1) / day
    draft.ask("service_rate", rate, "what one server does per unit of time")


def _growth(draft: Draft, fitted: Fitted, settings: dict[str, Setting]) -> None:
    draft.table("[growth]")
    if "visit_rate" in fitted.stand_ins:
        draft.say(
            "If you know today's users, multiply users and population by one factor, and divide "
            "visit_rate by it. The orders stay the same."
        )
    if "churn" in fitted.stand_ins:
        draft.say(
            "Churn was fitted together with the sign-ups, so changing it alone changes the "
            "forecast. To learn it, fit again with --users and --signups."
        )
    if not settings.get("return_rate"):
        draft.say("The population is today's users and prospects, without those who have left.")
    for key, value in settings.items():
        note = fitted.unknown.get(key, "")
        if key in fitted.stand_ins and not isinstance(value, dict):
            draft.stand_ins[f"growth.{key}"], note = value, f"{MARK}: {note}"
        draft.exact(key, value, note)
    if settings.get("marketing"):
        draft.stand_ins["growth.acquisition_cost"] = _ACQUISITION_COST
        draft.put("acquisition_cost", _ACQUISITION_COST, f"{MARK}: for each user won by marketing")
    draft.say("The data do not show what bad service does. To let it count, add churn_after_bad.")


def _run(draft: Draft, fitted: Fitted, day: float) -> None:
    edges = fitted.forecast.edges[fitted.forecast.known :]
    times = edges - edges[0]
    if fitted.season is not None:
        draft.table(f"[[changes]]  # {fitted.season_is}")
        draft.put("key", "growth.visit_rate")
        draft.put("shape", "table")
        draft.put("cycle", max(YEAR, float(times[-1])) * day)
        draft.put("times", (times[:-1] * day).tolist())
        draft.put("factors", fitted.season.round(3).tolist())
    weekly = times[-1] >= 12 * 7 and times[-1] % 7 == 0
    periods = times[-1] / 7 if weekly else len(times) - 1
    length = times[-1] * day
    if math.isclose(length, round(length), rel_tol=0.003):  # 365 days are 12 months
        length = round(length)
    period = float(f"{length / periods:.6g}")
    draft.table("[run]")
    draft.exact("horizon", float(f"{period * periods:.12g}"))
    draft.exact("period", period)
    draft.put("replications", 8)


def _draws(
    draft: Draft, fitted: Fitted, settings: dict[str, Setting], unit: str, scale: int
) -> None:
    draft.lines.append("")
    draft.say(
        "The fit's uncertainty, for market stress. The values at one place in these lists go "
        "together. If you change a key above, its draws move in proportion."
    )
    for key, values in fitted.draws.items():
        name, _, part = key.partition(".")
        setting = settings[name]
        around = setting[part] if isinstance(setting, dict) else setting
        if np.ptp(values):
            draft.table(f'[stress.draws."growth.{key}"]')
            draft.exact("around", around)
            draft.exact("values", [_rounded(key, x) for x in converted(key, values, unit, scale)])
