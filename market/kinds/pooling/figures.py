"""Pooling's pictures: shares against standing alone, and the core of three firms."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from analytics.charts.plot import Axis, Look, Plot, Series
from analytics.charts.theme import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED
from analytics.distributions import Floats
from market.base.units import money, per_time
from market.kinds.figures import Subject
from market.kinds.pooling.schema import Held, Market
from market.render.page import Figure
from policies.solvers.pooling.plan import coalition_costs

_MOST_FIRMS = 16
_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.5, 1.0]])
_RULES: dict[str, tuple[str, Look, str]] = {
    "paper": ("The paper's rule", "square", ORANGE),
    "shapley": ("Shapley value", "diamond", BLUE),
    "nucleolus": ("Nucleolus", "dot", PURPLE),
    "proportional": ("Proportional", "square", GREY),
}


def pictures(subject: Subject[Market, Held]) -> Iterator[Figure]:
    """Yield what sharing saves each firm; and for three firms, which splits would hold."""
    shares, alone = subject.policy["shares"], subject.details["alone_costs"]
    if not alone or not all(map(math.isfinite, [*shares.values(), *alone.values()])):
        return
    yield _against_alone(subject, shares, alone)
    if len(shares) == 3 and sum(alone.values()) > sum(shares.values()) * (1 + 1e-6):
        yield _triangle(subject, shares, alone)


def _against_alone(
    subject: Subject[Market, Held], shares: Mapping[str, float], alone: Mapping[str, float]
) -> Figure:
    firms, note = list(shares), "A firm gains by sharing if its bar ends short of its cost alone."
    if len(firms) > _MOST_FIRMS:
        note += f" These are the {_MOST_FIRMS} of {len(firms):,} firms that pay most."
        firms = sorted(firms, key=lambda firm: -shares[firm])[:_MOST_FIRMS]
    saved = [f"saves {money(alone[firm] - shares[firm])}{per_time()}" for firm in firms]
    series = [
        Series(
            "Its share",
            "bar",
            [0.0] * len(firms),
            firms,
            BLUE,
            [shares[each] for each in firms],
            saved,
        ),
        Series("Standing alone", "tick", [alone[each] for each in firms], firms, RED, notes=saved),
        Series("Simulated", "dot", [subject.figure(f"cost.{each}") for each in firms], firms, INK),
    ]
    plot = Plot(series, Axis("Cost (money per time)", zero=True), firms)
    return Figure("shares", "Each firm's share against standing alone", plot.draw, note)


def core_corners(most: Floats) -> Floats:
    """Return the corners of the splits of 1 in three of which no part is above its ``most``."""
    corners = list(np.eye(3))
    for firm, limit in enumerate(most):
        kept = []
        for here, there in zip(corners, corners[1:] + corners[:1], strict=True):
            if here[firm] <= limit:
                kept.append(here)
            if (here[firm] <= limit) != (there[firm] <= limit):
                kept.append(here + (there - here) * (limit - here[firm]) / (there - here)[firm])
        corners = kept
    return np.array(corners).reshape(-1, 3)


def _outlined(name: str, look: Look, corners: Floats, colour: str) -> Series:
    x, y = np.vstack([corners, corners[:1]]).T
    return Series(name, look, x, y, colour)


def _triangle(
    subject: Subject[Market, Held], shares: Mapping[str, float], alone: Mapping[str, float]
) -> Figure:
    """Draw the splits of the joint saving. A firm can keep at most what it adds to the others."""
    firms, total = list(shares), sum(shares.values())
    singles = np.array([alone[firm] for firm in firms])
    saving = singles.sum() - total
    pairs = coalition_costs(subject.planned.theory, ~np.eye(3, dtype=bool))
    core = core_corners((singles + pairs - total) / saving + 1e-9) @ _CORNERS

    def point(name: str, look: Look, colour: str, split: Mapping[str, float]) -> Series:
        x, y = (singles - [split[firm] for firm in firms]) / saving @ _CORNERS
        note = ", ".join(f"{firm} pays {money(split[firm])}" for firm in firms)
        return Series(name, look, [x], [y], colour, notes=[f"{name}: {note}"])

    rules = subject.details.get("allocations", {})
    points = [point(*_RULES[rule], each["shares"]) for rule, each in rules.items()]
    points.append(point("In use", "ring", INK, shares))
    series = [
        _outlined("", "path", _CORNERS, GREY),
        _outlined("The core", "shape", core, GREEN),
        _outlined("", "path", core, GREEN),
        Series("", "dot", _CORNERS[:2, 0], _CORNERS[:2, 1], GREY, labels=firms[:2], side="below"),
        Series("", "dot", _CORNERS[2:, 0], _CORNERS[2:, 1], GREY, labels=firms[2:]),
        *points,
    ]
    across, up = ([0, 1, *(getattr(each, axis)[0] for each in points)] for axis in "xy")
    axes = (
        Axis(None, (min(across) - 0.25, max(across) + 0.25)),
        Axis(None, (min(up) - 0.1, max(up) + 0.1)),
    )
    note = (
        f"Each point splits the joint saving of {money(saving)}{per_time()}; at a corner, that "
        "firm keeps it all. "
    ) + (
        "Inside the core no firm or pair would do better on its own."
        if len(core)
        else "The core is empty: under every split, some would do better on their own."
    )
    return Figure("core", "Which splits keep all three in", Plot(series, *axes, 270).draw, note)
