"""Metrics that the simulator adds to every layout for its own use, and does not report."""

from functools import lru_cache

from analytics.ledger import Metric, count, joined, past_waiting

CROWD = "_crowd"  # the number present, which shows the warm-up
BACKLOG = "_backlog.{}"  # of one of the queues: those who wait, over all who came
STILL_WAITING = "_still_waiting"  # of a period's arrivals, those who wait when the run ends
SERVED_SHARE = "_served_share.{}"  # of a stream, by its number, that sends customers on
LOST_SHARE = "_lost_share.{}"


@lru_cache(maxsize=64)
def internal_metrics(
    streams: int,
    queues: tuple[tuple[int, ...], ...],
    senders: tuple[int, ...],
    join_by_state: tuple[bool, ...],
) -> tuple[Metric, ...]:
    """Return the internal metrics of a layout.

    Args:
        streams: How many streams the layout has.
        queues: The streams of each queue whose backlog is wanted.
        senders: The streams that send customers on.
        join_by_state: For each of those, whether its customers balk by the queue that they see.
    """
    everyone = range(streams)
    return (
        *(
            Metric(
                BACKLOG.format(at), joined(rows) - past_waiting(rows), joined(rows), internal=True
            )
            for at, rows in enumerate(queues)
        ),
        Metric(CROWD, count("system_time", everyone), internal=True),
        Metric(STILL_WAITING, count("waiting", everyone), None, by_arrival=True, internal=True),
        *(
            Metric(
                name.format(at),
                share,
                past_waiting(at) + count("balked", at) * by_state,
                by_arrival=True,
                internal=True,
            )
            for at, by_state in zip(senders, join_by_state, strict=True)
            for name, share in (
                (SERVED_SHARE, count("started", at)),
                (LOST_SHARE, count("abandoned", at) + count("rejected", at)),
            )
        ),
    )
