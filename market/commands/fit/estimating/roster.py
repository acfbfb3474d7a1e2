"""What a log shows of a facility's staff: how many served when, wrap-up and time away."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.fitting.pattern import Pattern, slots_of
from analytics.fitting.roster import ServerBounds, best_roster, under_way
from market.base import limits
from market.commands.fit.reading.customers import Log
from market.commands.fit.reading.events import one_at_a_time
from market.commands.fit.reading.fates import Fate

_FEWEST = 10  # observations, for a wrap-up or a fixed delay
_LONGEST_WRAP_UP = 6  # times the median; a longer gap with customers waiting is time away
_MOST_BLUR = 2  # times the mean service, above which overlaps show nothing
_BEYOND_THE_DELAY = 3  # times a fixed delay, above which a wait is one for a server


@dataclass(frozen=True)
class StaffEvidence:
    """The evidence on one facility's staff.

    Attributes:
        seen: The bounds on the number of servers, in the log's local time.
        named: Whether the log says who served.
        wrap_up: The mean time after a service before its server can begin another.
        time_away: The share of time on duty in which a named server left customers waiting.
        delay: What nearly everyone waits, even with nobody ahead.
    """

    seen: ServerBounds
    named: bool
    wrap_up: float
    time_away: float
    delay: float


@dataclass(frozen=True)
class Staff:
    """A facility's servers, as the scenario has them.

    Attributes:
        roster: Their number. Where the place is closed, one that varies has none.
        source: Where that comes from; nothing if the user gave it.
        estimated: Whether the log shows it, so that it is no stand-in.
        admit_below: The number present at which customers were turned away, if there is one.
    """

    roster: Pattern
    source: str
    estimated: bool = False
    wrap_up: float = 0.0
    time_away: float = math.nan
    delay: float = 0.0
    admit_below: int | None = None

    @property
    def stand_in(self) -> bool:
        return bool(self.source) and not self.estimated

    @property
    def most(self) -> int:
        return int(self.roster.values.max())


def constant(servers: float) -> Pattern:
    """Return a roster that never changes."""
    return Pattern(np.array([float(min(servers, limits.SERVERS))]))


def _laid_apart(frame: pd.DataFrame) -> Floats:
    """Return the arrivals, shifted so that no two replications overlap in time."""
    arrivals = frame["arrival"].to_numpy()
    lap = np.ptp(arrivals) + np.nansum(frame[["wait", "service"]].max())
    return np.asarray(arrivals + 2 * lap * frame["replication"].to_numpy())


def observe(
    log: Log, facility: str, hour: float, wrap_up: float | None = None
) -> StaffEvidence | None:
    """Return the evidence on a facility's staff; None if the log does not show starts of service.

    A named server is off duty after an ``hour`` or two mean services with no customer, whichever is
    longer. If times are plain numbers, it is after ten mean services.
    """
    frame, starts_known = log.at(facility), log.linked and log.frame["wait"].notna().any()
    service = float(np.nan_to_num(frame["service"].mean()))
    idle = max(hour, 2 * service) if log.on_a_clock else 10 * service
    unknown = frame["wait"].isna() & (frame["fate"] <= Fate.IN_SERVICE)
    if unknown.any() and (starts_known or (frame["server"] >= 0).any()):
        frame = frame.assign(wait=frame["wait"].mask(unknown, 0.0))
    frame = frame[frame["wait"].notna()]
    begun = ((frame["fate"] <= Fate.IN_SERVICE) & (frame["service"] > 0)).to_numpy()
    if not begun.any() or log.blur > _MOST_BLUR * service:
        return None
    arrivals, waits = _laid_apart(frame), frame["wait"].to_numpy()
    delay = _fixed_delay(arrivals, waits, begun)
    queued = waits > _BEYOND_THE_DELAY * delay
    starts, lengths = (arrivals + waits)[begun], frame["service"].to_numpy()[begun]
    servers = frame["server"].to_numpy()[begun]
    named = (servers >= 0).mean() > 0.5 and one_at_a_time(frame[begun][servers >= 0])
    ends, time_away = starts + lengths, math.nan
    following = _next_of_the_server(servers, starts) if named else np.full(len(starts), -1)
    gaps = np.where(following >= 0, np.maximum(starts[following] - ends, 0), np.inf)
    pressed = (arrivals[begun][following] + delay <= ends) & (gaps < idle)
    if wrap_up is None:
        wrap_up = _wrap_up(gaps[pressed]) if named else _gap_before(starts, ends, queued[begun])
        wrap_up *= not 2 * delay > waits[begun].mean() and wrap_up > log.blur
    wrapping = pressed & (gaps <= _LONGEST_WRAP_UP * wrap_up)
    busy = present = ends + np.where(wrapping, gaps, np.minimum(gaps, wrap_up))
    if named:
        came, went = np.sort(arrivals[queued] + delay), np.sort((arrivals + waits)[queued])
        slack = 1e-12 * np.abs(ends).max()
        neglected = came.searchsorted(ends + gaps - slack) > went.searchsorted(busy + slack)
        on_duty = gaps < idle
        present = np.where(on_duty & ~neglected, ends + gaps, busy)
        away = (ends + gaps - present)[on_duty].sum()
        time_away = round(float(away / (away + (present - starts).sum())), 4)
    local = (frame["arrival"] + frame["shift"]).to_numpy()
    found_busy = under_way(starts, busy, arrivals + delay)
    # One who gives up at once says little, unless nobody at all is being served.
    unserved = queued | ((frame["fate"] == Fate.ABANDONED).to_numpy() & (found_busy == 0))
    seen = ServerBounds(
        (local + waits)[begun],
        under_way(starts, present, starts),
        local[unserved],
        found_busy[unserved],
        ~queued[begun],
    )
    if log.blur:
        # Only an overlap longer than the blur is sure. But all servers are busy in the middle of a
        # long wait, and there the errors cancel out, so that count is taken for both bounds.
        long = queued & (waits > log.blur / 2)
        all_busy = under_way(starts, busy, arrivals + waits / 2)
        sure = under_way(starts, np.maximum(present - log.blur, starts), starts).clip(1)
        at_least = np.maximum(sure, (all_busy * long)[begun])
        seen = seen._replace(at_least=at_least, delays=local[long], at_most=all_busy[long])
    return StaffEvidence(seen, bool(named), wrap_up, time_away, delay)


def _fixed_delay(arrivals: Floats, waits: Floats, begun: np.ndarray) -> float:
    """Return the median wait of those who found no queue; 0 unless nine in ten of them waited."""
    alone = np.append(True, np.maximum.accumulate(arrivals + waits)[:-1] <= arrivals[1:])
    first = waits[alone & begun]
    enough = len(first) >= min(_FEWEST, max(begun.sum() / 2, 1))
    return float(np.median(first)) if enough and np.quantile(first, 0.1) > 0 else 0.0


def _next_of_the_server(servers: np.ndarray, starts: Floats) -> np.ndarray:
    """Return the place of each server's next service; -1 for its last, or if it has no name."""
    order, following = np.lexsort([starts, servers]), np.full(len(starts), -1)
    same = (np.diff(servers[order]) == 0) & (servers[order[1:]] >= 0)
    following[order[:-1][same]] = order[1:][same]
    return following


def _wrap_up(gaps: Floats) -> float:
    """Return the mean wrap-up, from named servers' gaps while a customer waited. Breaks are cut."""
    if len(gaps) < _FEWEST or np.median(gaps) < 1e-9 * gaps.max():
        return 0.0
    return float(gaps[gaps <= _LONGEST_WRAP_UP * np.median(gaps)].mean())


def _gap_before(starts: Floats, ends: Floats, queued: np.ndarray) -> float:
    """Return the wrap-up of unnamed servers: the median gap from an end to a queued start."""
    if queued.sum() < _FEWEST:
        return 0.0
    ordered = np.append(-np.inf, np.sort(ends))
    latest = ordered.searchsorted(starts[queued] + 1e-12 * np.abs(ends).max(), "right") - 1
    gap = float(np.median(starts[queued] - ordered[latest]))
    return gap if gap < (ends - starts).mean() else 0.0


def staff_of(
    evidence: StaffEvidence,
    origin: float,
    grids: list[tuple[float, int]],
    opened: Pattern,
    linger: float,
) -> Staff:
    """Return the roster that best explains the evidence, with time 0 at ``origin``.

    A slot has no staff if the place is closed to arrivals and no service began, both in it and for
    the time ``linger`` before it.
    """
    seen = evidence.seen.since(origin)
    roster = best_roster(seen, grids)
    if roster.varies:
        slots, cycle = len(roster.values), roster.cycle
        step = min(cycle / slots, opened.cycle / len(opened.values))
        times = np.arange(step / 2, max(cycle, opened.cycle), step)
        moments = np.append(times[opened.at(times) > 0], seen.starts)
        needed = np.bincount(slots_of(moments, cycle, slots), minlength=slots) > 0
        for _ in range(min(math.ceil(linger * slots / cycle), slots)):
            needed |= np.roll(needed, 1)
        roster = replace(roster, values=np.minimum(roster.values * needed, limits.SERVERS))
    source = "who served when" if evidence.named else "the overlap of services"
    roster = roster if roster.varies else constant(roster.values.max())
    return Staff(roster, f"from {source}", estimated=True)


def admission_limit(frame: pd.DataFrame) -> int | None:
    """Return the number present at which customers were turned away; None if no limit shows."""
    away = (frame["fate"] == Fate.TURNED_AWAY).to_numpy()
    if away.sum() < _FEWEST:
        return None
    arrivals = _laid_apart(frame)
    ends = arrivals + frame[["wait", "service"]].sum(axis=1).to_numpy()
    present = under_way(arrivals[~away], ends[~away], arrivals)
    limit = int(np.median(present[away]))
    kept_to = np.mean(present[away] >= limit) > 0.9 and np.mean(present[~away] <= limit) > 0.98
    return limit if limit and kept_to else None
