"""A sample's tables: agents, streams, payments, waits, decisions and customers."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import fields, replace

import numpy as np
import pandas as pd

from analytics.estimation import divide
from analytics.events import EVENTS, RECORD_FIELDS, TRACE_FIELDS
from analytics.histogram import percentiles
from analytics.ledger import FACILITY_COUNTERS, OUTCOMES, STREAM_COUNTERS
from market.base import limits
from market.base.units import when
from market.base.wording import text
from market.model.core import Decision
from market.model.market_model import Replica
from market.model.run_spec import RunSpec, bounded
from market.simulation.evidence import warm_up_batches
from market.simulation.replication import replicate
from market.simulation.sample import Sample

_LEVELS = (*range(1, 100), 99.5, 99.9)


def stream_table(sample: Sample) -> pd.DataFrame:
    """Return how every customer of each stream ended, over all replications and their warm-up."""
    counters = pd.DataFrame(sample.streams, columns=STREAM_COUNTERS)
    table = counters[["arrived", *OUTCOMES[1:], "present"]].round().astype("int64")
    table.insert(0, "stream", sample.stream_names)
    for span, customers in (("wait", "started"), ("sojourn", "served")):
        table[f"mean_{span}"] = divide(counters[span].to_numpy(), counters[customers].to_numpy())
    return table


def payment_table(sample: Sample) -> pd.DataFrame:
    """Return who paid whom, and why, per unit of time."""
    rows = [(*key, amount / sample.duration) for key, amount in sample.payments.items() if amount]
    return pd.DataFrame(rows, columns=["payer", "payee", "reason", "rate"]).astype({"rate": float})


def money_by_party(payments: pd.DataFrame) -> pd.DataFrame:
    """Return what each party receives and pays, given a `payment_table`."""
    received = payments.groupby("payee", sort=False)["rate"].sum()
    paid = payments.groupby("payer", sort=False)["rate"].sum()
    return pd.DataFrame({"received": received, "paid": paid}).fillna(0.0)


def agent_table(sample: Sample, payments: pd.DataFrame) -> pd.DataFrame:
    """Return each party's money per unit of time, and each facility's work."""
    counters = pd.DataFrame(
        sample.facilities, index=list(sample.facility_names), columns=FACILITY_COUNTERS
    )
    counters = counters[counters["staffed_time"] > 0]
    work = pd.DataFrame(
        {
            "utilization": counters["busy_time"] / counters["staffed_time"],
            "servers": counters["staffed_time"] / sample.duration,
            "throughput": counters["completed"] / sample.duration,
        }
    )
    money = money_by_party(payments)
    money["net"] = money["received"] - money["paid"]
    order = dict.fromkeys([*payments[["payee", "payer"]].to_numpy().ravel(), *work.index])
    return money.join(work, how="outer").reindex(list(order)).rename_axis("agent").reset_index()


def wait_table(sample: Sample) -> pd.DataFrame:
    """Return each wait's distribution, as the time within which each percentage was served."""
    names = sample.spec.first_layout.histograms
    counts = sample.bin_counts[warm_up_batches(sample) :].sum(axis=0)
    pairs = zip(counts, sample.histograms, strict=True)
    times = np.array([percentiles(part, whole, _LEVELS) for part, whole in pairs])
    return pd.DataFrame(
        {
            "metric": pd.Series(np.repeat(names, len(_LEVELS)), dtype=str),
            "percentile": np.tile(_LEVELS, len(names)),
            "time": times.ravel(),
        }
    ).dropna(ignore_index=True)


def decision_table(sample: Sample) -> pd.DataFrame:
    """Return the log of the first replications: who decided what, when and why."""
    rows = [
        (
            at + 1,
            each.time,
            each.agent,
            each.decision,
            text(each.before),
            text(each.after),
            each.why,
        )
        for at, each in sample.log
    ]
    return pd.DataFrame(rows, columns=["replication", *(each.name for each in fields(Decision))])


def customer_table(sample: Sample) -> pd.DataFrame:
    """Return a row for each customer up to the limit, by running the same replications again."""
    spec, parts, room = sample.spec, [], limits.RECORDS
    for at in range(sample.replications):
        if room <= 0:
            break
        one = replicate(bounded(spec, replace(spec.bounds, records=room)), at)
        part = pd.DataFrame(one.records, columns=RECORD_FIELDS, copy=True)
        part.insert(0, "replication", at + 1)
        parts.append(part)
        room -= len(part)
    table = pd.concat(parts, ignore_index=True).astype({"attempts": "int64"})
    table = _named(
        table, stream=sample.stream_names, outcome=OUTCOMES, facility=sample.facility_names
    )
    table["queue_seen"] = table["queue_seen"].where(table["queue_seen"] >= 0).astype("Int64")
    return table.assign(price=table["quote"].where(table["outcome"] == "served", 0.0))


def trace_table(spec: RunSpec, start: float, end: float) -> tuple[pd.DataFrame, list[str]]:
    """Return the first replication's events between two times, and warnings if some are missing."""
    warnings, stop = [], min(end, spec.horizon)
    with closing(Replica(spec, 0)) as model:
        events = np.empty((0, len(TRACE_FIELDS)))
        if start < stop:
            model.advance(np.array([start]))
            model.engine.start_trace(limits.TRACE)
            model.advance(np.array([stop]))
            events, stop = model.engine.end_trace(), model.now
        streams = [each.name for each in model.layout.streams]
        facilities = [each.name for each in model.layout.facilities]
    table = _named(
        pd.DataFrame(events, columns=TRACE_FIELDS),
        event=EVENTS,
        stream=streams,
        facility=facilities,
    )
    if len(table) == limits.TRACE:
        warnings.append(
            f"The trace stops at {when(table['time'].iloc[-1])}, with {limits.TRACE:,} "
            "events. Use a shorter window for run.trace."
        )
    elif stop < end:
        warnings.append(f"The run ends at {when(stop)}, before the end of run.trace.")
    return table, warnings


def _named(table: pd.DataFrame, **names: Sequence[str]) -> pd.DataFrame:
    """Return an engine's table with names for its codes, and customers and servers from 1."""
    named = {
        column: pd.Categorical.from_codes(table[column].astype(int), list(categories))
        for column, categories in names.items()
    }
    numbers = {
        column: (table[column] + 1).where(table[column] >= 0).astype("Int64")
        for column in ("customer", "server")
    }
    return table.assign(**named, **numbers)
