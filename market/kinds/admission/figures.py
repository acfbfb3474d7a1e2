"""The admission market's picture: the speed for each number present, up to the limit."""

import math
from collections.abc import Iterator

from analytics.charts.plot import Axis, Plot, Series
from analytics.charts.theme import BLUE, GREY, PURPLE, RED
from market.kinds.admission.schema import Held, Market
from market.kinds.figures import Subject
from market.render.page import Figure
from policies.adaptive.state import Policy


def pictures(subject: Subject[Market, Held]) -> Iterator[Figure]:
    """Yield the speed for each number present, unless nobody is admitted."""
    policy, final = Policy(subject.policy), Policy(subject.final_policy or subject.policy)
    if not (policy["admit_below"] and policy["speeds"]):
        return
    limit = policy["admit_below"]
    longest = max(len(each["speeds"]) for each in (policy, final))
    # A limit far beyond the last change of speed would squeeze the stairs into a corner.
    near = [
        each["admit_below"] for each in (policy, final) if each["admit_below"] < 20 * longest + 20
    ]
    right = 1.15 * max([longest, *near]) + 1.5
    series = [Series("Speed", "steps", *_stairs(policy, right), BLUE)]
    if final["speeds"] and _stairs(final, right) != _stairs(policy, right):
        series.append(Series("Speed at the end", "dashed steps", *_stairs(final, right), PURPLE))
    series.append(Series("Arrival rate", "level", y=[subject.world.arrival_rate], colour=GREY))
    if limit < right:
        series.append(Series("Turned away", "zone", [limit - 0.5], colour=RED, end=[right]))
    present = Axis("Customers present", (0.5, right), whole=True)
    fastest = max(subject.world.arrival_rate, *policy["speeds"], *final["speeds"])
    plot = Plot(series, present, Axis("Customers per time", (0, 1.15 * fastest)))
    note = "The server pays for more speed as its queue grows. " + (
        "Everyone is admitted."
        if limit == math.inf
        else f"Those who find {limit:,g} present are turned away."
    )
    yield Figure("staircase", "When to speed up, and when to turn away", plot.draw, note)


def _stairs(policy: Policy, right: float) -> tuple[list[float], list[float]]:
    """Return where each step begins and its speed, with the end of the last."""
    speeds = policy["speeds"][: int(min(max(policy["admit_below"], 1), len(policy["speeds"])))]
    risers = [at for at, speed in enumerate(speeds) if not at or speed != speeds[at - 1]][:200]
    end = min(policy["admit_below"] + 0.5, right)
    return [*(at + 0.5 for at in risers), end], [speeds[at] for at in (*risers, risers[-1])]
