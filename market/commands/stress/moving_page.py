"""The stress test of a market that moves, in words, tables and a chart."""

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import RED, SIMULATED
from analytics.estimation import Estimate, negated
from market.base.units import estimate_in_words, lasting, objective_in_words, when
from market.base.wording import as_sentence, label
from market.commands.stress.summary import MovingStress, MovingWorld
from market.render.page import Block, Figure, Heading, Table

_WORDS = {
    "pace": ("faster", "slower"),
    "timing": ("earlier", "later"),
    "level": ("higher", "lower"),
}


def world_in_words(world: MovingWorld) -> str:
    """Return how a world differs, as in "growth is 20% faster"."""
    error, by = world["error"], world["by"]
    if error == "none":
        return "demand is as forecast"
    if error == "hiring":
        return f"hiring is late by {lasting(by, '')}"
    side = _WORDS[error][by < 0]
    if error == "timing":
        return f"demand moves {side} by {lasting(abs(by))}"
    return f"{'growth' if error == 'pace' else 'demand'} is {100 * abs(by):.3g}% {side}"


def holds(moving: MovingStress) -> bool:
    """Return whether every world was simulated, has no overload, and keeps its promises."""
    return all(
        each["result"] and not (each["failures"] or each["unsettled"]) for each in moving["worlds"]
    )


def in_words(moving: MovingStress, objective: str) -> str:
    """Return what fails first, how late hiring can be, and what adapting would save."""
    base, *others = moving["worlds"]
    sentences = [
        verdict(base, others),
        _hiring(moving),
        _adapting(moving, label(objective).lower()),
    ]
    return " ".join(map(as_sentence, filter(None, sentences)))


def verdict(base: MovingWorld, others: list[MovingWorld]) -> str:
    """Return a clause on what fails first, or that nothing does."""
    if base["failures"]:
        return f"even if demand is as forecast, {'; '.join(base['trouble'][:2])}"
    if failing := [each for each in others if each["failures"]]:
        # For each kind and direction of error, take the smallest that overloads, or else the
        # smallest that fails. Of those, name an overload first, and then the earliest failure.
        failing.sort(key=lambda x: ("overload" in x["failures"], -abs(x["by"])))
        least = {(x["error"], x["by"] > 0): x for x in failing}
        worst, *rest = sorted(
            least.values(), key=lambda x: ("overload" not in x["failures"], x["first_trouble"] or 0)
        )
        too = f"; it also fails if {', or if '.join(map(world_in_words, rest))}" if rest else ""
        told = f"if {world_in_words(worst)}, {worst['trouble'][0]}{too}"
        if base["unsettled"]:
            return f"{told}; and if demand is as forecast, {base['trouble'][-1]}"
        return f"it holds if demand is as forecast, but {told}"
    if unknown := [each for each in others if not each["result"]]:
        return (
            f"what happens if {world_in_words(unknown[0])} is not known: {unknown[0]['trouble'][0]}"
        )
    if unsettled := [each for each in (base, *others) if each["unsettled"]]:
        first = unsettled[0]
        return f"nothing is shown to fail, but if {world_in_words(first)}, {first['trouble'][-1]}"
    if not others:
        return "no promise breaks and no queue grows without end if demand is as forecast"
    results = [each["result"]["mean"] for each in (base, *others) if each["result"]]
    return (
        f"no promise breaks and no queue grows without end in the {len(others)} worlds in which "
        "demand misses its forecast, where the result runs from "
        f"{objective_in_words(min(results))} to "
        f"{objective_in_words(max(results))}"
    )


def _hiring(moving: MovingStress) -> str:
    if (late := moving["late_hiring"]) is None:
        times = [x["first_trouble"] for x in moving["worlds"] if x["failures"]]
        if known := [each for each in times if each is not None]:
            return f"in the worst of these worlds, trouble begins at {when(min(known))}"
        return ""
    more = " more" if moving["adapts"] else ""
    told = f"hiring can be late by {lasting(late['tolerated'])}{more}"
    if late["fails_at"] is None:
        return f"{told}, which is the most that was tried"
    told = told if late["tolerated"] else "hiring has no time to spare"
    return f"{told}: at {lasting(late['fails_at'], '')}{more}, {late['why']}"


def _adapting(moving: MovingStress, objective: str) -> str:
    compared = [(each, each["saving"]) for each in moving["worlds"] if each["saving"]]
    if not compared:
        return ""
    (base, planned), (most, best) = compared[0], max(compared, key=lambda each: each[1]["mean"])
    failing = [sum(bool(x[key]) for x, _ in compared) for key in ("failures", "other_trouble")]
    who, verbs = "against standing still, the operator", ("gains", "loses")
    if not moving["adapts"]:
        who, verbs, failing = "a forecasting operator", ("would gain", "would lose"), failing[::-1]

    def change(gain: Estimate) -> str:
        return (
            f"{verbs[0]} {estimate_in_words(gain)}"
            if gain["mean"] >= 0
            else f"{verbs[1]} {estimate_in_words(negated(gain))}"
        )

    told = f"{who} {change(planned)} in {objective} if {world_in_words(base)}"
    told += f", and {change(best)} if {world_in_words(most)}" * (most is not base)
    if any(failing):
        own, held = failing
        told += f"; it fails in {own} of {len(compared)} worlds, against {held} without it"
    return told


def headlines(moving: MovingStress) -> dict[str, str]:
    """Return the figures of the moving market that go at the top of the page."""
    failing = sum(bool(each["failures"]) for each in moving["worlds"])
    found = {"Moving worlds that fail": f"{failing} of {len(moving['worlds'])}"}
    if late := moving["late_hiring"]:
        found["Hiring can be late by"] = lasting(late["tolerated"], "")
    return found


def blocks(moving: MovingStress, objective: str) -> list[Block]:
    """Return the part of a page that is about the moving market."""
    name, late = label(objective), moving["late_hiring"]
    other = "standing still" if moving["adapts"] else "a forecasting operator"

    def rows(worlds: list[MovingWorld], compared: bool) -> list[dict[str, object]]:
        return [
            {
                "if": world_in_words(x),
                name: estimate_in_words(x["result"]),
                "what goes wrong": "; ".join(x["trouble"]) or "–",
            }
            | (
                {
                    "gain from adapting": estimate_in_words(x["saving"]),
                    f"with {other}": "; ".join(x["other_trouble"]) or "–",
                }
                if compared
                else {}
            )
            for x in worlds
        ]

    note = f"Each world is {moving['replications']:,} simulated replications, with 95% intervals."
    if why := moving["no_comparison"]:
        note += f" There is no comparison with an operator: {why}"
    figures = (name, "gain from adapting")
    found: list[Block] = [
        Heading("While it moves", note=note),
        Figure("moving-worlds", f"{name}, if the forecast is wrong", _chart(moving, name).draw),
        Table.of("If the forecast is wrong", rows(moving["worlds"], not why), figures=figures),
    ]
    if late:
        found.append(Table.of("If hiring is late", rows(late["tried"], False), figures=figures))
    return found


def _chart(moving: MovingStress, title: str) -> Plot:
    worlds = sorted(
        moving["worlds"], key=lambda each: (each["error"] != "none", each["error"], -each["by"])
    )
    found = [(as_sentence(world_in_words(x))[:-1], x["result"], x["failures"]) for x in worlds]
    series = []
    for name, fails, colour in (("Holds", False, SIMULATED), ("Fails", True, RED)):
        own = {row: result for row, result, failed in found if result and bool(failed) == fails}
        lows, highs = [x["ci_low"] for x in own.values()], [x["ci_high"] for x in own.values()]
        series.append(Series(name, "dot", [x["mean"] for x in own.values()], list(own), colour))
        series.append(Series(name, "span", lows, list(own), colour, highs))
    return Plot(series, Axis(title), [row for row, result, _ in found if result])
