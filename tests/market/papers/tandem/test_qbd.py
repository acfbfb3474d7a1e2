import numpy as np
import pytest

from market.papers.tandem.qbd import Chain, steady_state


def erlang_queue(arrival_rate):
    """Two service phases of rate 2, and one state for the empty queue."""
    return Chain(
        up=arrival_rate * np.eye(2),
        local=np.array([[0, 2.0], [0, 0]]),
        down=np.array([[0, 0], [2.0, 0]]),
        floor_up=np.array([[arrival_rate, 0]]),
        floor_local=np.zeros((1, 1)),
        floor_down=np.array([[0], [2.0]]),
    )


@pytest.mark.parametrize("load", [0.01, 0.5, 0.9999])
def test_erlang_service_gives_pollaczek_khinchine(load):
    law = steady_state(erlang_queue(load))
    assert law.floor == pytest.approx([1 - load])
    assert law.above == pytest.approx([load / 2, load / 2])
    assert law.mean_level == pytest.approx(load + 0.75 * load**2 / (1 - load))


def test_an_overloaded_chain_is_refused():
    with pytest.raises(ValueError, match="no steady state"):
        steady_state(erlang_queue(1.2))
