"""Compiles the kernel's three event loops, so that no test meets the wait or the notice of it."""

from market.engines.compiled.engine import warm_up
from policies.layout import Facility, Layout, Stream
from policies.rules import Speeds

DESK = (Facility("desk", Speeds((1.0,))),)

if __name__ == "__main__":
    warm_up(Layout((), DESK))
    warm_up(Layout((), DESK, discount_rate=0.1))
    warm_up(Layout((Stream("two stages", 1.0, facility=0, second_work=1.0),), DESK))
