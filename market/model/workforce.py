"""The exact process of providers who sign up, finish onboarding, work and quit.

It depends on nothing that happens on the floor between two of the model's stops. So it runs here,
once for both engines, and tells them who starts or stops work and when.

Each provider who has not signed up has the same hazard of doing so, and each who is ready has the
same hazard of quitting. A provider draws how much hazard it will take, and its event comes when the
running total reaches that. A change of rate therefore draws nothing anew, and two policies meet the
same providers.
"""

import heapq
import math
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from analytics.distributions import Floats
from analytics.ledger import PROVIDER_COUNTERS, ProviderCounters
from analytics.theory.recruitment import Funnel
from market.engines.base import Turn
from market.engines.sources import Seed
from market.kinds.recruiting import WorkRule

_read_counters = attrgetter(*PROVIDER_COUNTERS)


@dataclass
class _Hazard:
    """A running total of one hazard, and a heap of the totals at which providers' events come."""

    rate: float = 0.0
    total: float = 0.0
    due: list[tuple[float, int]] = field(default_factory=list)

    @property
    def wait(self) -> float:
        """The time until the next event."""
        if not (self.rate and self.due):
            return math.inf
        return max(self.due[0][0] - self.total, 0.0) / self.rate


class Workforce:
    """Who has signed up, who is ready, and who is at work, in one replication.

    Attributes:
        ready: A byte for each provider, which is 1 if it can work; likewise ``working``.
    """

    def __init__(self, ready: bytes, funnel: Funnel, rule: WorkRule, seed: Seed) -> None:
        self.ready, self.working = bytearray(ready), bytearray(rule.members)
        self._rng = seed.generator("providers")
        self._draws: list[Floats] = []  # for each provider's first cycle, its second, and so on
        self._cycles = [0] * len(ready)
        self._counters, self._now = ProviderCounters(ready=ready.count(1)), 0.0
        self._joining, self._quitting = _Hazard(), _Hazard()
        self._trainees: list[tuple[float, int]] = []
        self._told = rule.members  # who is at work, as far as the engine knows
        self._turns: list[Turn] = []
        for provider, is_ready in enumerate(ready):
            self._await(self._quitting if is_ready else self._joining, provider)
        self.follow(0.0, funnel, rule)

    def follow(self, now: float, funnel: Funnel, rule: WorkRule) -> None:
        """Go on from ``now`` at these rates, with the rule's members at work."""
        self._pass_to(now)
        self._funnel, self._rule, self.working = funnel, rule, bytearray(rule.members)
        ready, working = (np.frombuffer(each, bool) for each in (bytes(self.ready), rule.members))
        self._standing_by: list[int] = np.flatnonzero(ready & rule.willing & ~working).tolist()
        self._at_work = rule.members.count(1)
        self._forgone = float(rule.reservations @ working)
        self._set_rates()

    def advance(self, marks: Floats) -> tuple[list[Turn], Floats]:
        """Run up to each of ``marks``. Return the turns on the way, and the counters at each."""
        told, working = (np.frombuffer(each, bool) for each in (self._told, bytes(self.working)))
        changed = np.flatnonzero(told != working).tolist()
        changed.sort(key=self.working.__getitem__)  # so that no job goes to one who is leaving
        self._turns = [Turn(self._now, self._at_work, x, bool(self.working[x])) for x in changed]
        rows = []
        for mark in marks.tolist():
            while self._next_event(mark):
                pass
            rows.append(self._read(mark))
        self._told = bytes(self.working)
        return self._turns, np.array(rows)

    def _next_event(self, before: float) -> bool:
        """Let the next event happen, and return whether there was one before that time."""
        joins, quits = self._now + self._joining.wait, self._now + self._quitting.wait
        trained = self._trainees[0][0] if self._trainees else math.inf
        if (time := min(joins, quits, trained)) >= before:
            return False
        self._pass_to(time)
        if time == trained:
            self._finish_onboarding(heapq.heappop(self._trainees)[1])
        elif time == joins:
            self._sign_up(heapq.heappop(self._joining.due)[1])
        else:
            self._quit(heapq.heappop(self._quitting.due)[1])
        while self._standing_by and self._at_work < self._rule.most:
            if self.ready[provider := heapq.heappop(self._standing_by)]:
                self._set_working(provider, True)
        self._set_rates()
        return True

    def _sign_up(self, provider: int) -> None:
        marketed = self._draw(provider, 2) < self._funnel.marketing / self._joining.rate
        self._counters.signed_by_marketing += marketed
        self._counters.signed_by_word_of_mouth += not marketed
        self._counters.onboarding += 1
        heapq.heappush(self._trainees, (self._now + self._funnel.onboarding, provider))

    def _finish_onboarding(self, provider: int) -> None:
        self._counters.onboarding -= 1
        self._counters.ready += 1
        self.ready[provider] = True
        self._await(self._quitting, provider)
        if self._rule.willing[provider]:
            heapq.heappush(self._standing_by, provider)

    def _quit(self, provider: int) -> None:
        self._counters.ready -= 1
        self._counters.quit += 1
        self.ready[provider] = False
        self._set_working(provider, False)
        self._cycles[provider] += 1
        self._await(self._joining, provider)

    def _set_working(self, provider: int, works: bool) -> None:
        if change := works - self.working[provider]:
            self.working[provider] = works
            self._at_work += change
            self._forgone += change * self._rule.reservations.item(provider)
            self._turns.append(Turn(self._now, self._at_work, provider, works))

    def _await(self, hazard: _Hazard, provider: int) -> None:
        taken = -math.log1p(-self._draw(provider, int(hazard is self._quitting)))
        heapq.heappush(hazard.due, (hazard.total + taken, provider))

    def _draw(self, provider: int, purpose: int) -> float:
        """Return a provider's uniform number in this cycle: to join, to quit, or for the cause."""
        if (cycle := self._cycles[provider]) == len(self._draws):
            self._draws.append(self._rng.random((len(self._cycles), 3)))
        return self._draws[cycle].item(provider, purpose)

    def _set_rates(self) -> None:
        funnel = self._funnel
        told = funnel.word_of_mouth * self._at_work / len(self.ready)
        self._joining.rate, self._quitting.rate = funnel.marketing + told, funnel.churn

    def _pass_to(self, time: float) -> None:
        if passed := time - self._now:
            self._joining.total += self._joining.rate * passed
            self._quitting.total += self._quitting.rate * passed
            self._accrue(self._counters, passed)
            self._now = time

    def _accrue(self, counters: ProviderCounters, passed: float) -> None:
        counters.ready_time += counters.ready * passed
        counters.work_time += self._at_work * passed
        counters.forgone += self._forgone * passed

    def _read(self, time: float) -> tuple[float, ...]:
        """Return the counters at a time. They are copied, so that reading cannot bend the path."""
        counters = ProviderCounters(*_read_counters(self._counters))
        self._accrue(counters, time - self._now)
        read: tuple[float, ...] = _read_counters(counters)
        return read
