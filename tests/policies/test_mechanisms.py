"""What each mechanism does to a stream's customers, worked by hand."""

import pytest

from policies.layout import Facility, Layout, Stream
from policies.mechanisms import can_be_lost, can_be_refused, can_disappoint, share_admitted
from policies.rules import Admission, Fleet, Route, Speeds

SPEED = Speeds((1.0,))
OPEN, LIMITED, CLOSED, FLEET = range(4)
FACILITIES = (
    Facility("open", SPEED, group=0),
    Facility("limited", SPEED, admission=Admission(3)),
    Facility("closed and limited", SPEED, servers=0, admission=Admission(3)),
    Facility("fleet with no queue", SPEED, fleet=Fleet(b"\1", queue=False)),
)


@pytest.mark.parametrize(
    ("fields", "refused", "lost", "admitted"),
    [
        ({"facility": OPEN}, False, False, 1),
        ({"facility": OPEN, "patience": 2.0}, False, True, 1),
        ({"facility": LIMITED}, True, True, 0),
        ({"facility": LIMITED, "retry_rate": 1.0}, True, False, 1),
        ({"facility": FLEET}, True, True, 0),
        ({"group": 0}, True, True, 0),
        ({"route": Route((OPEN, LIMITED), "shortest")}, False, False, 1),
        ({"route": Route((OPEN, LIMITED), "random")}, True, True, 0.5),
        # Nobody is sent to the closed facility now, but a shift may open it.
        ({"route": Route((OPEN, CLOSED), "random")}, True, True, 1),
    ],
)
def test_who_can_be_refused_or_lost(fields, refused, lost, admitted):
    stream = Stream("customers", 1.0, **fields)
    layout = Layout((stream,), FACILITIES, groups=1)
    assert can_be_refused(stream, layout) == refused
    assert can_be_lost(stream, layout) == lost
    assert can_disappoint(stream, layout) == (refused or lost)
    assert share_admitted(stream, layout) == admitted
