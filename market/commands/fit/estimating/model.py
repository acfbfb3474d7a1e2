"""The fitted model: everything from which a scenario is written, for any form of log."""

import math
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from analytics.fitting.intervals import Estimate
from analytics.fitting.pattern import Pattern
from market.base import limits
from market.commands.fit.estimating.estimates import Figures
from market.commands.fit.estimating.roster import Staff
from market.commands.fit.reading.events import Links
from market.readers.units import weekday_of

_USUAL_LOAD = 0.8
_DEADLINE = 0.1  # the stand-in, as a share of the mean service
_INSTANT = 1e-4  # the length of a step that takes no time, likewise
# A run is so many mean stays long, so that its empty start matters little.
_STAYS, _STAYS_IF_IT_CLOSES = 200, 20
_MOST_DAYS = 84  # unless stays are so long that they need more


@dataclass(frozen=True)
class Timetable:
    """How a scenario moves in time.

    Attributes:
        hour: An hour in the scenario's unit; for plain numbers, a 24th of their cycle.
        span: The length of the log, or of one of its replications.
        first_day: The date of the first arrival, in days since the start of 1970.
        demand: Each class's multiples of its rate while open; nothing if the market is steady.
        day_to_day: The standard deviation of a factor by which whole days differ.
    """

    hour: float
    span: float
    on_a_clock: bool
    first_day: int | None = None
    demand: dict[str, Pattern] = field(default_factory=dict)
    day_to_day: float = 0.0


class Tuning(NamedTuple):
    """The factors by which calibration has moved one facility's capacity and patience."""

    capacity: float = 1.0
    patience: float = 1.0


@dataclass(frozen=True)
class FittedModel:
    """The estimates from which a scenario is written.

    Attributes:
        facilities: The classes at each facility.
        patient_classes: The classes that plainly never give up.
        links: Where each class goes next, in an event log.
        follow_up: For how long after its arrival a simulation must follow a customer.
    """

    whole: Figures
    facilities: dict[str, list[Figures]]
    staff: dict[str, Staff]
    timetable: Timetable
    patient_classes: list[str] = field(default_factory=list)
    links: dict[str, Links] = field(default_factory=dict)
    follow_up: float = 0.0
    tuning: dict[str, Tuning] = field(default_factory=dict)

    @property
    def parts(self) -> list[Figures]:
        return [each for own in self.facilities.values() for each in own]

    @property
    def head_count(self) -> int:
        return sum(each.most for each in self.staff.values())

    def work(self, figures: Figures) -> Estimate:
        """Return a mean service time: the class's, else the whole log's, else a placeholder."""
        if self.links and figures.service.mean.value == 0 and self.whole.service.mean.value > 0:
            return Estimate(_INSTANT * self.whole.service.mean.value)
        means = (each.service.mean.scaled(each.cut_off) for each in (figures, self.whole))
        known = (each for each in means if each.value > 0)
        return next(known, Estimate(_USUAL_LOAD * self.head_count / self.whole.open_rate.value))

    @property
    def deadline(self) -> float:
        """The stand-in for the longest wait that counts as on time."""
        return float(f"{_DEADLINE * self.work(self.whole).value:.3g}")

    @property
    def patience_guess(self) -> float:
        """The patience to start from if customers give up at times unknown; otherwise 0."""
        counts = self.whole.counts
        if not counts["abandoned"] or self.whole.patience.mean.value > 0:
            return 0.0
        share = counts["abandoned"] / (counts["abandoned"] + counts["served"])
        return self.whole.wait.value / share if self.whole.wait.value > 0 else self.deadline

    def capacity(self, facility: str) -> tuple[Pattern, float]:
        """Return a facility's tuned roster, and the share of a server's time that is available.

        Tuning up adds whole servers. Tuning down removes servers only from a guessed roster. What
        remains of the factor becomes availability.
        """
        staff, factor = self.staff[facility], self.tuning.get(facility, Tuning()).capacity
        servers, wanted = staff.roster.values, factor * staff.roster.values
        if factor > 1:
            servers = np.minimum(np.floor(wanted + 0.7), limits.SERVERS)
        elif staff.stand_in:
            servers = np.ceil(wanted)
        available = round(float(min(wanted.sum() / servers.sum(), 1)), 4)
        return Pattern(servers, staff.roster.cycle), available

    @property
    def days(self) -> int:
        """The days in the longest cycle of demand and staff; 0 if the market is steady."""
        patterns = [*self.timetable.demand.values()]
        patterns += [each.roster for each in self.staff.values() if each.roster.varies]
        return round(max((each.cycle for each in patterns), default=0) / 24 / self.timetable.hour)

    @property
    def horizon(self) -> float | None:
        """The length of a run in whole cycles; None if the market is steady."""
        if not (days := self.days):
            return None
        cycle, whole = days * 24 * self.timetable.hour, self.whole
        stay = np.nansum([whole.wait.value, whole.service.mean.value]) * max(len(self.links), 1)
        closes = not all(each.values.all() for each in self.timetable.demand.values())
        wanted = max(
            math.ceil((_STAYS_IF_IT_CLOSES if closes else _STAYS) * stay / cycle), 3 // days, 1
        )
        logged = max(round(self.timetable.span / cycle), 1)
        most = max(_MOST_DAYS // days, math.ceil(_STAYS_IF_IT_CLOSES * stay / cycle), 1)
        return min(wanted, logged, most) * cycle

    @property
    def period(self) -> float:
        """The reporting period of a market that moves: an hour, or a day in a long run."""
        hour = self.timetable.hour
        return 24 * hour if (self.horizon or 0) > (_MOST_DAYS + 0.5) * 24 * hour else hour

    @property
    def start(self) -> str | None:
        """The date of time 0: the log's first day, or the Monday before if a week repeats."""
        if (day := self.timetable.first_day) is None:
            return None
        return str(date(1970, 1, 1) + timedelta(day - weekday_of(day) * (self.days > 1)))
