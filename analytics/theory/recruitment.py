"""The mean-field equations of providers who are recruited, trained and lost.

Of N providers, R are ready to work, T are in onboarding, and W of the R are at work:

    sign-ups(t) = (N - R - T) (marketing + word_of_mouth W / N)
    dT/dt = sign-ups(t) - sign-ups(t - onboarding)
    dR/dt = sign-ups(t - onboarding) - churn R

Without word of mouth, providers are independent and the equations give the exact mean. Each then
goes round a cycle of 1 / marketing + onboarding + 1 / churn, and is ready for the last part of it.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from analytics.distributions import Floats

_FEWEST_STEPS, _MOST_STEPS = 2_000, 50_000
_CHANGE = 0.02  # the share of a stock that may leave it in one step


class Funnel(NamedTuple):
    """How providers come and go. The values are those of ``[growth.providers]``."""

    marketing: float = 0.0
    word_of_mouth: float = 0.0
    onboarding: float = 0.0
    churn: float = 0.0

    def steady_share(self) -> float:
        """Return the share of all providers who are ready in the long run, if all of them work.

        It is the larger root r of (1 - r (1 + churn onboarding)) (marketing + word_of_mouth r) =
        churn r.
        """
        held = 1 + self.churn * self.onboarding
        square = held * self.word_of_mouth
        linear = held * self.marketing + self.churn - self.word_of_mouth
        if not square:
            return self.marketing and self.marketing / linear
        return (math.sqrt(linear**2 + 4 * square * self.marketing) - linear) / (2 * square)

    def cycles(self, time: float) -> float:
        """Return a bound on how often one provider is expected to sign up in that time."""
        joining = self.marketing + self.word_of_mouth
        if not (joining and self.churn):
            return float(bool(joining))
        return 1 + time / (1 / joining + self.onboarding + 1 / self.churn)


class FunnelPath(NamedTuple):
    """Levels and running totals at each of ``times``, named as the providers' counters are."""

    times: Floats
    ready: Floats
    onboarding: Floats
    signed_by_marketing: Floats
    signed_by_word_of_mouth: Floats
    quit: Floats
    ready_time: Floats
    work_time: Floats


def follow_funnel(
    providers: int,
    signed_up: int,
    ends: Floats,
    funnels: Sequence[Funnel],
    share_at_work: Callable[[int, float], float] = lambda piece, ready: 1.0,
) -> FunnelPath:
    """Solve the equations in even steps, by the midpoint rule.

    Args:
        providers: All who ever could work.
        signed_up: Those who are ready at time 0.
        ends: The end of each piece of time.
        funnels: The rates in each piece.
        share_at_work: Returns W / R in a piece, given R. It is asked once for each piece.
    """
    horizon = float(ends[-1])
    pace = max(each.marketing + each.word_of_mouth + each.churn for each in funnels)
    count = min(max(math.ceil(horizon * pace / _CHANGE), _FEWEST_STEPS), _MOST_STEPS)
    step = horizon / count
    trained = [0.0] * (count + 1)  # in each step, and then after the horizon
    ready, onboarding, latest, share = float(signed_up), 0.0, -1, 1.0
    levels, flows = [(ready, onboarding)], [(0.0,) * 5]
    for at, piece in enumerate(ends.searchsorted((np.arange(count) + 0.5) * step).tolist()):
        funnel = funnels[piece]
        if piece != latest:
            latest, share = piece, share_at_work(piece, ready)
        lost = -(ready + trained[at] / 2) * math.expm1(-funnel.churn * step)
        midway = ready + (trained[at] - lost) / 2
        rate = funnel.marketing + funnel.word_of_mouth * share * midway / providers
        signed = -(providers - ready - onboarding + lost / 2) * math.expm1(-rate * step)
        delay, later = divmod(funnel.onboarding / step, 1)
        trained[min(at + int(delay), count)] += signed * (1 - later)
        trained[min(at + int(delay) + 1, count)] += signed * later
        ready, onboarding = ready + trained[at] - lost, onboarding + signed - trained[at]
        marketed = rate and signed * funnel.marketing / rate
        levels.append((ready, onboarding))
        flows.append((marketed, signed - marketed, lost, midway * step, share * midway * step))
    columns = np.hstack([levels, np.cumsum(flows, axis=0)]).clip(0).T
    return FunnelPath(np.linspace(0, horizon, count + 1), *columns)
