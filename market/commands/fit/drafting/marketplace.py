"""Writing a fitted model as a ``marketplace``: streams, facilities, and changes over time."""

import math

import numpy as np

from analytics.fitting.pattern import Pattern
from market.commands.fit.drafting.draft import RUN, Draft
from market.commands.fit.estimating.estimates import Figures
from market.commands.fit.estimating.model import FittedModel, Tuning
from market.scenario.template import ON_TIME, assignment

_CUSTOMERS = 2_000_000  # about so many are simulated in a market that follows the clock
_FEWEST_CUSTOMERS = 100_000  # and at least so many, in up to 200 replications


def write_marketplace(draft: Draft, model: FittedModel) -> None:
    """Write a stream for each class, and the facilities that serve them."""
    for facility, parts in model.facilities.items():
        for figures in parts:
            _stream(draft, model, figures, facility)
    for facility in model.facilities:
        _facility(draft, model, facility)
    _offer_a_promise(draft, max(model.parts, key=lambda each: each.rate.value))
    if horizon := model.horizon:
        _demand_changes(draft, model)
        _staff_changes(draft, model)
        timetable = model.timetable
        days = round(horizon / 24 / timetable.hour)
        draft.table(RUN)
        length = f"{days} {'day' if timetable.on_a_clock else 'cycle'}{'s' * (days > 1)}"
        draft.exact("horizon", horizon, length)
        period = "an hour" if model.period == timetable.hour else "a day"
        draft.exact("period", model.period, period if timetable.on_a_clock else "")
        customers = model.whole.rate.value * horizon * max(len(model.links), 1)
        most = np.clip(_FEWEST_CUSTOMERS / customers, 40, 200)
        draft.put("replications", int(np.clip(_CUSTOMERS / customers, 4, most)))


def _stream(draft: Draft, model: FittedModel, figures: Figures, facility: str) -> None:
    draft.table("[[market.streams]]", f"streams.{figures.name}.")
    draft.put("name", figures.name)
    draft.put("facility", facility)
    if figures.from_outside:
        draft.rate("arrival_rate", figures, figures.from_outside)
        draft.burstiness(figures)
    if model.links and figures.service.mean.value == 0:
        draft.put("work", model.work(figures).value, "next to nothing: the step has no length")
    else:
        draft.service("work", model.work(figures), figures, "the mean service time")
        draft.service_shape(figures)
    if (away := figures.counts["turned_away"]) and not model.staff[facility].admit_below:
        joining = 1 - away / (sum(figures.counts.values()) - figures.counts["left_out"])
        draft.put("join_probability", joining, "the rest were turned away")
    gives_up = _patience(draft, model, figures, model.tuning.get(facility, Tuning()).patience)
    if links := model.links.get(figures.name):
        if links.onward:  # rounded down, lest the shares add up to more than 1
            shares = {
                name: math.floor(1e6 * each + 1e-4) / 1e6 for name, each in links.onward.items()
            }
            draft.exact("onward", shares, "the shares of the served who go on")
        if links.overflow and links.overflow != figures.name:
            draft.put("overflow", links.overflow, "where most of the lost go")
    draft.ask("deadline", model.deadline, "the longest wait that counts as on time")
    draft.ask("price", 10, "what a served customer pays")
    typical = model.work(model.whole).value
    draft.ask("holding_cost", 1 / typical, "your cost per customer present and unit of time")
    if gives_up:
        draft.ask("abandonment_cost", 5, "your cost for each who gives up")


def _patience(draft: Draft, model: FittedModel, figures: Figures, factor: float) -> bool:
    """Write a class's patience, and return whether it has one."""
    fit, own = figures.patience, figures.patience.mean.value > 0
    if not own and figures.name not in model.patient_classes:
        fit = model.whole.patience
    if own and factor == 1:
        draft.patience(figures)
    elif own:
        draft.put("patience", factor * fit.mean.value, f"tuned; the log's is {fit.mean.value:.4g}")
    elif fit.mean.value > 0:
        draft.put("patience", factor * fit.mean.value, "the others', since too few of these waited")
    elif figures.counts["abandoned"]:
        guess = factor * (model.patience_guess or model.deadline)
        if factor != 1:
            draft.put("patience", guess, "not in the log; tuned to the share who give up")
        else:
            draft.ask("patience", guess, "the mean time before giving up, which the log lacks")
        return True
    if fit.scv >= 0 and fit.scv != 1:
        draft.put("patience_scv", fit.scv, "1 would be exponential")
    return bool(fit.mean.value > 0)


def _facility(draft: Draft, model: FittedModel, facility: str) -> None:
    staff, parts = model.staff[facility], model.facilities[facility]
    roster, available = model.capacity(facility)
    draft.table("[[market.facilities]]", f"facilities.{facility}.")
    draft.put("name", facility)
    note = staff.source
    if not np.array_equal(roster.values, staff.roster.values):
        note += ", and tuned"
    note += "; the roster is below" * roster.varies
    write = draft.stand_in if staff.stand_in else draft.put
    write("servers", int(roster.values.max()), note if staff.source else 'or "best", to solve it')
    rates = [each.rate.value for each in parts]
    work = float(np.average([model.work(each).value for each in parts], weights=rates))
    speed = float(f"{available * work / (work + staff.wrap_up):.4g}")
    reasons = [f"wrap-up of {staff.wrap_up:.3g} after each service"] * (staff.wrap_up > 0)
    reasons += [f"a tuned availability of {available:.1%}"] * (available < 1)
    if speed != 1:
        draft.put("service_rate", speed, f"allows for {' and '.join(reasons)}")
    if model.whole.service.mean.value > 0:
        draft.certain[f"facilities.{facility}.service_rate"] = speed if speed != 1 else 1
    if staff.admit_below:
        draft.put("admit_below", staff.admit_below, "with so many present, the log turns them away")
    typical = model.work(model.whole).value
    draft.ask("server_cost", 4 / typical, "a server's cost per unit of time")


def _offer_a_promise(draft: Draft, figures: Figures) -> None:
    """Write a promise as a comment, so that no run is judged by a target that nobody chose."""
    draft.lines.append("")
    draft.say(f"To promise service, set the deadline and uncomment the next table. {ON_TIME}")
    promise = {"metric": f"on_time.{figures.name}", "at_least": 0.8}
    draft.lines += ["# [[promises]]", *(f"# {assignment(*each)}" for each in promise.items())]


def _demand_changes(draft: Draft, model: FittedModel) -> None:
    timetable = model.timetable
    for name, pattern in timetable.demand.items():
        draft.table("[[changes]]  # arrivals over time; remove it for a steady market")
        _repeating(draft, model, f"streams.{name}.arrival_rate", pattern, "factors")
        if timetable.day_to_day:
            draft.table("[[changes]]  # whole days differ by chance, as the log's do")
            draft.put("key", f"streams.{name}.arrival_rate")
            draft.put("shape", "random")
            draft.exact("cycle", 24 * timetable.hour)
            draft.put("deviation", round(timetable.day_to_day, 3))


def _staff_changes(draft: Draft, model: FittedModel) -> None:
    patterns = list(model.timetable.demand.values())
    opened = np.sign(np.sum([each.values for each in patterns] or [np.ones(1)], axis=0))
    for facility in model.facilities:
        if (roster := model.capacity(facility)[0]).varies:
            draft.table("[[changes]]  # the roster; market plan replaces it")
            whole = Pattern(roster.values.astype(int), roster.cycle)
            _repeating(draft, model, f"facilities.{facility}.servers", whole, "values")
        elif not opened.all():
            draft.table("[[changes]]  # servers cost nothing while the place is closed")
            hours = Pattern(opened, patterns[0].cycle)
            _repeating(draft, model, f"facilities.{facility}.server_cost", hours, "factors")


def _repeating(draft: Draft, model: FittedModel, key: str, pattern: Pattern, column: str) -> None:
    """Write the body of a ``[[changes]]`` table that makes a key follow a pattern."""
    times, values = pattern.table()
    origin = "from Monday" if pattern.cycle > 25 * model.timetable.hour else "from midnight"
    draft.put("key", key)
    draft.put("shape", "table")
    draft.exact("cycle", float(f"{pattern.cycle:.12g}"))
    draft.exact("times", times, origin * model.timetable.on_a_clock)
    draft.put(column, values)
