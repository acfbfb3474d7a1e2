"""How far one factor can move, all else as planned, before the plan breaks."""

from collections.abc import Callable
from itertools import islice, pairwise

from analytics.errors import InputError
from market.commands.stress.cases import ScanCase, ScanOutcome, WorldCase, WorldOutcome
from market.commands.stress.judging import breaches, judge_world
from market.commands.stress.setup import StressSetup
from market.experiments.factors import Factor
from market.scenario.scenario import kind_of
from market.simulation.budget import Budget
from market.simulation.evaluation import evaluate
from policies.fluid import excess_work
from policies.load import Load

_MULTIPLES = (1.1, 1.35, 1.6, 2.0, 3.0, 5.0)  # multiples of the planned value
_WHOLE_RUN_MULTIPLES = (1.5, 2.0)
_STRIDES = (0.25, 0.5, 2.0, 4.0)  # multiples of the range, for a factor that starts at its end
_FARTHEST_OVERLOAD = 100.0
_CLOSE, _WHOLE_RUN_CLOSE = 0.01, 0.025
_VERY_CLOSE = 2e-4
_JUST_BEFORE = 0.03


def scan_values(factor: Factor, upward: bool, multiples: tuple[float, ...]) -> list[float]:
    """Return the values to try on one side, nearest first.

    A jointly drawn key is not taken to the end of its draws, which it reaches only with the others.
    """
    planned, end = factor.planned, factor.end(upward)
    if factor.effect == "switch":
        return [1.0] * upward
    if factor.effect in ("scale", "decision"):
        values = [planned * (step if upward else 1 / step) for step in multiples]
    else:
        values = [planned + (end - planned) * stride for stride in _STRIDES[-len(multiples) :]]
    values += [] if factor.draws else [end]
    if isinstance(planned, int):
        values = [round(each) for each in (*values, planned + (1 if upward else -1))]
    least = min(factor.low, 0)
    beyond = {each for each in values if (each > planned if upward else least <= each < planned)}
    return sorted(beyond, reverse=not upward)


class _Scan:
    """The outcomes as one factor moves to one side of its planned value.

    Attributes:
        curve: The outcomes by the factor's value. In a steady market they have their regret.
    """

    def __init__(self, setup: StressSetup, factor: Factor) -> None:
        self.setup, self.factor = setup, factor
        self.curve: dict[float, WorldOutcome] = {}
        self._seen: dict[float, WorldOutcome] = {}

    def at(self, value: float, *, regret: bool) -> WorldOutcome:
        """Return the outcome at a value. Its ``regret`` is slow to find, so it is optional."""
        if value not in (self.curve if regret else self._seen):
            case: WorldCase = {
                "values": {self.factor.name: value},
                "seed": self.setup.spec.scenario.run.seed,
                "effort": 1,
                "regret": regret and not self.setup.moves,
            }
            try:
                outcome = judge_world(self.setup, case)
            except InputError as error:
                outcome = {"status": "failed", "reason": str(error)}
            self._seen[value] = outcome
            if regret:
                self.curve[value] = outcome
        return self._seen[value]

    def overloaded(self, value: float) -> bool | None:
        """Return whether the plan is overloaded at a value; None if no such world can exist."""
        if value in self._seen and self._seen[value]["status"] != "failed":
            return bool(self._seen[value]["status"] == "unstable")
        try:
            world, policy = self.setup.held.at({self.factor.name: value})
            return bool(evaluate(world, policy, budget=Budget(needed=frozenset())).overload)
        except InputError:
            return None

    def first_overload(self, values: list[float]) -> float | None:
        """Return the value at which overload begins, if there is one.

        To save simulations, it is sought only if a value tried so far, or one of the two farthest,
        is overloaded.
        """
        seen = any(each["status"] == "unstable" for each in self._seen.values())
        far = (found for each in reversed(values) if (found := self.overloaded(each)) is not None)
        if not (seen or any(islice(far, 2))):
            return None
        for good, bad in pairwise([self.factor.planned, *values]):
            if self.overloaded(bad):
                return self._overload_edge(good, bad)
        return None

    def _overload_edge(self, good: float, bad: float) -> float:
        """Return the first overloaded value between a stable one and an overloaded one.

        Simulation is slowest to decide just short of overload. So the edge is first found by theory
        and capacity, and by simulation only if the plan is already overloaded a little before that.
        """
        if self._past_capacity(bad):
            edge = self.edge(self._past_capacity, good, bad, _VERY_CLOSE)
            before = edge * (1 - _JUST_BEFORE if good < edge else 1 + _JUST_BEFORE)
            before = round(before) if isinstance(self.factor.planned, int) else before
            if min(good, edge) < before < max(good, edge) and self.overloaded(before):
                bad = before
            elif self.overloaded(edge):
                return edge
        return self.edge(lambda each: bool(self.overloaded(each)), good, bad, _CLOSE)

    def _past_capacity(self, value: float) -> bool:
        world, policy = self.setup.held.at({self.factor.name: value})
        kind = kind_of(world)
        unstable = kind.predict(world.actual, policy, quick=True).unstable
        return bool(unstable or excess_work(Load(kind.lay_out(world.actual, policy))))

    def edge(self, fails: Callable[[float], bool], good: float, bad: float, close: float) -> float:
        """Return the first failing value, by bisection."""
        whole = isinstance(self.factor.planned, int)
        for _ in range(0 if self.factor.effect == "switch" else 20):
            middle = (good + bad) // 2 if whole else (good + bad) / 2
            tolerance = close * max(abs(bad), 0 if self.factor.draws else self.factor.high / 10)
            if middle in (good, bad) or abs(bad - good) <= tolerance:
                break
            good, bad = (good, middle) if fails(middle) else (middle, bad)
        return bad

    def first(self, breach: str, values: list[float]) -> float | None:
        """Return where a breach first shows among ``values``, if that is before any overload."""
        regret = breach == "regret" or self.setup.moves  # which adds a whole run to the curve

        def fails(value: float) -> bool:
            outcome = self.at(value, regret=regret)
            return breach in breaches(self.setup, outcome) or _has_no_result(outcome)

        for good, bad in pairwise([self.factor.planned, *values]):
            if fails(bad):
                exact = self.at(bad, regret=regret).get("basis") == "exact"
                close = _WHOLE_RUN_CLOSE if self.setup.moves else _CLOSE / 5 if exact else _CLOSE
                edge = self.edge(fails, good, bad, close)
                return (
                    edge if breach in breaches(self.setup, self.at(edge, regret=regret)) else None
                )
        return None


def _has_no_result(outcome: WorldOutcome) -> bool:
    return outcome["status"] == "unstable" and "result" not in outcome


def scan_factor(setup: StressSetup, case: ScanCase) -> ScanOutcome:
    """Move a factor away from its planned value, and return the curve and its breaking points.

    In a steady market overload is always sought, and farther than any other breach.
    """
    factor = next(each for each in setup.held.factors if each.name == case["factor"])
    upward, sought, scan = case["upward"], set(case["sought"]), _Scan(setup, factor)
    values = scan_values(factor, upward, _WHOLE_RUN_MULTIPLES if setup.moves else _MULTIPLES)
    taken: list[float] = []
    found: set[str] = set()
    for value in (each for each in values if case["thorough"] or each == factor.end(upward)):
        taken.append(value)
        outcome = scan.at(value, regret=True)
        found |= sought if _has_no_result(outcome) else sought & breaches(setup, outcome)
        within = factor.low < value < factor.high and not factor.draws
        past = not within and factor.effect != "decision"
        if "result" not in outcome or (past and (found if setup.moves else "regret" in found)):
            break
    points = {each: scan.first(each, taken) for each in sorted(found)}
    if not setup.moves:
        if factor.effect == "scale":
            values.append(factor.planned * _FARTHEST_OVERLOAD ** (1 if upward else -1))
        points["overload"] = scan.first_overload(values)
    edge = points.get("promise")
    return {
        "status": "ok",
        "curve": [{"value": value, **outcome} for value, outcome in sorted(scan.curve.items())],
        "points": {name: value for name, value in points.items() if value is not None},
        "broken": [] if edge is None else scan.at(edge, regret=False)["broken"],
    }
