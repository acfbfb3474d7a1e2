"""A plan's two searches: for the best constant policy, and for the best schedule."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from analytics.distributions import Floats
from analytics.errors import InputError
from market.commands.plan.by_theory import Theory
from market.commands.plan.correction import Corrector
from market.commands.plan.problem import PlanProblem
from market.commands.plan.scoring import ScheduleScorer, Tried, best_tried
from market.commands.plan.simulated import QUICK, ScheduleOutcome, exact_figures
from market.experiments.campaigns import best_campaigns
from market.experiments.runner import CaseRunner
from market.model.run_spec import prepare
from market.model.sizing import KERNEL_SECONDS, python_seconds, with_horizon
from market.scenario.scenario import grows
from market.simulation.budget import GROUPS, replications_for
from policies.search import Options, Point, Real, Score, Whole, search
from policies.solvers.schedule import caught_up, with_peaks_cut

# A schedule's customers, in multiples of stress.customers. Each period of a promise needs its own.
_LEAST_SEARCH, _MOST_SEARCH, _FOR_A_PERIOD = 4, 60, 0.75
_MOST_REPLICATIONS = 64  # and twice as many with promises
# Guessed seconds of work to which a slow search is cut. A long schedule gets more.
_FOR_CORRECTION, _FOR_A_STEP, _FOR_CONSTANT = 10.0, 0.1, 3.0
_MOST_ROUNDS = 8
_GROWTH_BLOCKS = 4
_FOR_A_CAMPAIGN = 6  # further constant policies
_TOWARDS_THRIFT = (1 / 4, 1 / 2, 3 / 4)  # of the way to a constant policy that keeps its cash
_FINALISTS = 2  # constant policies that are scored again, with all the replications
_BUDGET = 60  # schedules that the search scores, besides those that measure moves


class PlanSearch:
    """Finds the best constant policy, and then a schedule that is at least as good."""

    def __init__(self, problem: PlanProblem, runner: CaseRunner, seed: int) -> None:
        self._problem, theory = problem, Theory(problem, runner)
        schedule, self._stable = theory.schedule()
        opening = np.array([each.value or 1 for each in problem.variables])[:, None]
        first = problem.feasible(np.where(np.isnan(schedule), opening, schedule))
        spec, table = problem.spec, theory.with_followers(first).tolist()
        shape = prepare(problem.scheduled(spec.scenario, table, {}))
        shape = with_horizon(shape, spec.horizon)
        periods = len(spec.period_ends) * problem.has_promises
        times = np.clip(_FOR_A_PERIOD * periods, _LEAST_SEARCH, _MOST_SEARCH)
        replications = replications_for(shape, times * spec.scenario.stress.customers)
        replications = min(replications, _MOST_REPLICATIONS * (2 if periods else 1))
        self._seconds = python_seconds(shape) + KERNEL_SECONDS * shape.customers
        a_round = 6 * len(first) * max(replications / 4, GROUPS) + 2 * replications
        seconds = max(_FOR_CORRECTION, _FOR_A_STEP * first.shape[1])
        self._rounds = min(int(seconds / (a_round * self._seconds)), _MOST_ROUNDS)
        if problem.has_promises:  # where even the limit is too few, nobody is released
            problem = replace(
                problem, least=np.where(schedule > problem.most, problem.most, problem.least)
            )
        exact = exact_figures(shape, QUICK) is not None
        self.scorer = ScheduleScorer(problem, theory, runner, seed, replications, exact)
        self._ample: Floats | None = None
        self._marketing: Point | None = None  # the best campaigns so far
        self._start = self._first_schedule(self._sized_by_load(schedule, first))

    def _sized_by_load(self, schedule: Floats, first: Floats) -> Floats:
        """Fill in the steps that theory has no answer for, by the square-root rule.

        Their load is simulated, with ever more servers until few are busy.
        """
        problem, middles = self._problem, self._problem.spec.period_middles
        sized = np.array([bool(each.utilization) for each in problem.variables], bool)
        unknown, load = np.isnan(schedule) & sized[:, None], np.zeros(schedule.shape)
        schedule = np.where(np.isnan(schedule), first, schedule)
        quick = replace(self.scorer, replications=GROUPS, exact=False)
        for _ in range(14 * unknown.any()):
            found = _judged(quick.tried([schedule])[0])
            for at, variable in enumerate(problem.variables):
                if variable.utilization:
                    busy = np.nan_to_num(found.outcome["series"][variable.utilization])
                    load[at] = np.interp(
                        (problem.edges[1:] + problem.edges[:-1]) / 2, middles, busy
                    )
                    np.maximum.at(load[at], np.searchsorted(problem.edges, middles) - 1, busy)
            crowded = np.any(unknown & (load > 0.7) & (schedule < problem.most), 1, keepdims=True)
            load *= found.schedule[: len(load)]
            if not crowded.any():
                break
            schedule = np.where(unknown & crowded, 2 * schedule, schedule)
        return np.where(unknown, np.ceil(load + np.sqrt(load)), schedule)

    def _first_schedule(self, schedule: Floats) -> Floats:
        """Return theory's schedule, fitted to its growth and to the limits on hiring.

        If it misses a promise, ample servers show which misses cannot be helped.
        """
        problem, scorer = self._problem, self.scorer
        if grows(problem.spec.scenario):
            schedule, growth = self._with_best_marketing(schedule), problem.spec.scenario.growth
            series = _judged(scorer.tried([schedule])[0]).outcome["series"]
            users = (
                np.nan_to_num(series[growth.demand_metric], nan=growth.users) if growth else None
            )
            scorer.theory = Theory(problem, scorer.runner, users, series.get("ready_providers"))
            again, self._stable = scorer.theory.schedule()
            kept = np.isnan(again) | problem.marketed[:, None]
            starts = [schedule, np.where(kept, schedule, again)]
        else:
            starts = [schedule]
        later = schedule.copy()
        for at in np.flatnonzero(problem.hired):
            needed = self._stable[at] - 1
            later[at] = caught_up(schedule[at], needed, problem.most[at], np.diff(problem.edges))
        start = _judged(best_tried(scorer.tried([*starts, later])))
        rows = start.schedule[: len(schedule)]
        if problem.hired.any():
            self._ample = np.where(problem.hired[:, None], 2 * np.fmax(rows, schedule) + 10, rows)
        if start.score.misses and self._ample is not None:
            short = np.count_nonzero(self._ample > problem.most, axis=0) > 0
            limited = short[np.searchsorted(problem.edges, problem.spec.period_middles) - 1]
            scorer.excuse(start, scorer.tried([self._ample])[0], limited)
        return rows

    def _with_best_marketing(self, schedule: Floats) -> Floats:
        """Return a schedule with the campaigns that suit its other decisions best."""
        problem, quick = self._problem, self.scorer.quicker()
        if not problem.campaigns:
            return schedule

        def with_rates(point: Point) -> Floats:
            rates = [each.rates(point, problem.edges[:-1]) for each in problem.campaigns]
            return np.vstack([schedule[~problem.marketed], *rates])

        def scores(points: list[Point]) -> list[Score]:
            return [each.score for each in quick.tried(map(with_rates, points))]

        found = best_campaigns(problem.campaigns, problem.edges, scores, self._marketing)
        self._marketing = found.point
        return with_rates(found.point)

    def best_constant(self) -> Tried:
        """Return the best constant policy that obeys the same delays and promises.

        A place that is closed in some steps stays closed in them. No margin is kept.
        """
        problem = self._problem
        scorer = replace(self.scorer, problem=problem, cautious=False)
        quick = scorer.quicker()
        highest = np.where(problem.most, problem.most, np.inf).min(axis=1, initial=np.inf)
        decisions = {
            each.decision: Whole(1) if each.whole else Real(precision=1 / 8)
            for each in problem.variables
        }
        decisions |= {x.key: Real(0.0, x.most, x.most / 8, 1 / 4) for x in problem.campaigns}

        def tried(points: list[Point], scorer: ScheduleScorer = quick) -> list[Tried]:
            levels = (np.minimum(list(each.values()), highest)[:, None] for each in points)
            return scorer.tried([each + np.zeros(self._start.shape) for each in levels], True)

        def scores(points: list[Point]) -> list[Score]:
            return [each.score for each in tried(points)]

        starts = [
            {x.decision: x.cast(max(level, x.whole)) for x, level in rows}
            for levels in self._levels()
            for rows in [zip(problem.variables, np.minimum(levels, highest), strict=True)]
        ]
        best = best_tried(judged := tried(starts))
        start = next(x for x, each in zip(starts, judged, strict=True) if each is best)
        affordable = _FOR_CONSTANT / (quick.replications * self._seconds)
        budget = int(np.clip(affordable, 2 * len(decisions) + 2, 5 * len(decisions) + 4))
        budget += _FOR_A_CAMPAIGN * len(problem.campaigns)
        found = search(decisions, scores, [start], budget, jumps=False)
        finalists = tried([point for point, _ in found.tried[:_FINALISTS]], scorer)
        # Where neither keeps every promise, the search has weighed which of them to give up.
        return finalists[0] if all(x.score.misses for x in finalists) else best_tried(finalists)

    def _levels(self) -> list[Floats]:
        """Return likely constants: the schedule's peak or usual price, and theory's best.

        Marketing is at its mean over the schedule, or for one side or both at none.
        """
        prices = np.array([each.role == "price" for each in self._problem.variables], bool)
        own = np.where(prices, np.median(self._start, axis=1), self._start.max(axis=1))
        found = [own] if (best := self.scorer.theory.constant()) is None else [own, best]
        marketed, campaigns = self._problem.marketed, self._problem.campaigns
        means = zip(campaigns, self._start[marketed].mean(axis=1), strict=True)
        rates = [[mean] if each.needed else [mean, 0.0] for each, mean in means]
        return [np.append(x[~marketed], rest) for x in found for rest in itertools.product(*rates)]

    def best_schedule(self, constant: Tried, also: Iterable[Floats] = ()) -> Tried:
        """Return the best schedule that is found from theory's, a constant one, or ``also``."""
        others = [constant.schedule, *also]
        if self._problem.lead:  # today's staff, and one number once the first recruits can come
            others += [np.zeros(self._start.shape) + each[:, None] for each in self._levels()]
        start = self._with_backlogs(self.scorer.tried([self._start])[0])
        other = best_tried(self.scorer.tried(others))
        # A start that earns more, and only misses a promise, is worth mending.
        worth_mending = start.earned > other.earned and start.score.overload <= other.score.overload
        best = start if worth_mending and not start.short_of_cash else best_tried([start, other])
        if grows(self._problem.spec.scenario):  # capacity then pays off much later
            best = self.improve(best, scale=0.8, blocks=_GROWTH_BLOCKS)
        best = self.improve(best)
        last = [other.schedule]
        if self._problem.campaigns and not self._problem.marketed.all():
            last.append(self._with_best_marketing(best.schedule))
        return best_tried([best, *self.scorer.tried(last)])

    def within_cash(self, constant: Tried, best: Tried) -> tuple[Tried, Tried]:
        """Return the best constant and schedule that keep within the cash, if ``best`` does not.

        If none is found, they stay as they are, and no profit is given up in vain.
        """
        if not (short := best.outcome.get("short_of_cash")):
            return constant, best
        problem, self.scorer.keeps_cash = self._problem, True
        thrifty = self.best_constant()
        rates = zip(
            problem.campaigns,
            thrifty.schedule[np.flatnonzero(problem.marketed), 0].tolist(),
            strict=True,
        )
        throughout = (each.at(rate, 0.0, problem.spec.horizon) for each, rate in rates)
        self._marketing = {name: value for each in throughout for name, value in each.items()}
        self._start = self._with_best_marketing(self._start)
        shares = () if problem.campaigns else _TOWARDS_THRIFT
        found = self.best_schedule(
            thrifty, (best.schedule + x * (thrifty.schedule - best.schedule) for x in shares)
        )
        if found.outcome["status"] == "ok" and found.short_of_cash.keys() < short.keys():
            return thrifty, found
        self.scorer.keeps_cash = False
        return constant, best

    def _with_backlogs(self, start: Tried) -> Tried:
        """Cut peaks while that pays. Steady states cannot tell, since they allow no backlog."""
        problem = self._problem
        patient = np.flatnonzero(problem.hired & (self._stable > 1).any(axis=1))
        if not (problem.change_cost and len(patient)):
            return start

        def cuts(base: Tried, size: float) -> list[Tried]:
            places = np.arange(len(base.schedule))[:, None]
            return self.scorer.tried(
                np.where(places == at, row, base.schedule)
                for at in patient
                for row in with_peaks_cut(base.schedule[at])
            )

        return self._search(start, cuts, _BUDGET // 4)[0][0]

    def improve(self, start: Tried, scale: float = 0.4, blocks: int | None = None) -> Tried:
        """Return the best schedule that corrections lead to. The arguments are `Corrector`'s."""
        corrector = partial(Corrector, self.scorer, self._stable, self._ample)
        needed = blocks or any(start.score.faults)
        rounds = min(max(self._rounds, 2 * bool(needed)), blocks or _MOST_ROUNDS)
        tried, waived = self._search(start, corrector(rounds, scale, blocks).proposals, _BUDGET)
        waived = frozenset(filter(str.isdecimal, waived))  # the promises, and not the cash
        if waived and blocks:
            return start
        if waived:  # the moves were chosen for those promises too
            self.scorer.relax(map(int, waived), tried)
            best = best_tried(self.scorer.judged(x.schedule, x.outcome) for x in tried)
            tried, _ = self._search(best, corrector(rounds, scale).proposals, _BUDGET)
        return tried[0]

    def safer(self, best: Tried, fresh: ScheduleOutcome, attempt: int) -> Tried | None:
        """Return a schedule with more room where ``fresh`` customers leave a promise in doubt.

        The margin is widened there. Where the search's own customers are too few to show the miss
        even then, servers are added and may not be taken away again. None means nothing to do.
        """
        scorer, excess = self.scorer, np.ravel(fresh["excess"])
        kept = all(each["status"] == "kept" for each in fresh["promises"])
        if kept or len(excess) != len(best.excess):
            return None
        doubt = excess + 2.5 * np.ravel(fresh["errors"])
        doubted = (doubt > 0) & (best.excess <= 0)
        doubted[list(scorer.allowed)] = False
        for at in np.flatnonzero(doubted).tolist():
            scorer.widened[at] = scorer.widened.get(at, 0.0) + doubt[at] - best.excess[at]
        start = scorer.judged(best.schedule, best.outcome)
        unseen = doubted & (excess > 0) & (start.excess <= 0)
        if unseen.any() and self._ample is not None:
            problem, share = scorer.problem, 2**attempt / 16
            periods = unseen.reshape(-1, len(problem.spec.period_ends)).any(axis=0)
            more = problem.feasible(problem.towards(best.schedule, self._ample, share, periods))
            least = np.where(more > best.schedule[: len(more)], more, problem.least)
            scorer.problem = replace(problem, least=least)
            start = scorer.tried([more])[0]
        if len(start.score.misses) > len(best.score.misses):
            return self.improve(start, scale=0.1)
        return None if np.array_equal(start.schedule, best.schedule) else start

    def _search(
        self, start: Tried, proposals: Callable[[Tried, float], Iterable[Tried]], budget: int
    ) -> tuple[list[Tried], frozenset[str]]:
        """Search among whole schedules. Return those tried, the best first, and what was waived."""
        known = [start]

        def moves(point: Point, size: float) -> list[Point]:
            first = len(known)
            known.extend(proposals(known[point["schedule"]], size))
            return [{"schedule": at} for at in range(first, len(known))]

        def scores(points: list[Point]) -> list[Score]:
            return [known[each["schedule"]].score for each in points]

        only_offered = {"schedule": Options()}
        found = search(only_offered, scores, [{"schedule": 0}], budget, moves=moves, jumps=False)
        return [known[point["schedule"]] for point, _ in found.tried], found.waived


def _judged(tried: Tried) -> Tried:
    if tried.outcome["status"] != "ok":
        raise InputError(f"no schedule can be simulated: {tried.outcome['reason']}")
    return tried
