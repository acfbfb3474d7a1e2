"""The ``[run]`` section."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import model_validator

from analytics.errors import InputError
from market.base import limits
from market.schema.fields import Lower, NonNegative, Positive, Section, Whole, key
from market.schema.usage import Unused, Usage, unused


class RunSettings(Section):
    """How long to simulate, and on what."""

    seed: Whole = key("The same seed gives the same result.", 1, label="seed", ge=0, lt=2**63)
    precision: Positive | None = key(
        "Go on until every 95% interval is within this share of its figure. It is 0.01 unless a "
        "horizon is given.",
        None,
        label="precision",
        unit="share",
        lt=1,
    )
    horizon: Positive | None = key(
        "The length of each replication, taken exactly; but an unstable market gets only a few "
        "short ones.",
        None,
        label="length of the run",
        unit="time",
    )
    replications: Whole | None = key(
        "The number of independent replications, taken exactly. It is 20 unless precision, or a "
        "promise in doubt, needs more.",
        None,
        label="number of replications",
        ge=1,
        le=limits.REPLICATIONS,
    )
    period: Positive | None = key(
        "The time between rows of the timeline. It is a hundredth of the horizon if left out.",
        None,
        label="reporting period",
        unit="time",
    )
    max_customers: Whole | None = key(
        "The budget of a run to precision. On the compiled engine it is 100 million, or 4 billion "
        "if precision is stated; on agents, 2 or 10 million. If stated, it is also the budget for "
        "settling a promise, which otherwise gets a few seconds.",
        None,
        label="budget of customers",
        unit="customers",
        ge=1000,
        le=limits.CUSTOMERS,
    )
    engine: Annotated[Literal["auto", "agents", "compiled"], Lower] = key(
        "auto is compiled, unless you pass agents, or functions that are not marked as rules.",
        "auto",
        label="engine",
    )
    records: bool = key("Keep a row for each customer.", False, label="record of each customer")
    trace: list[NonNegative] | None = key(
        "Keep every event of the first replication between two times, as in [100, 110].",
        None,
        label="window of traced events",
        unit="time",
    )

    @model_validator(mode="after")
    def _trace_fits(self) -> Self:
        if self.trace is not None and not (len(self.trace) == 2 and self.trace[0] < self.trace[1]):
            raise InputError("trace: give a start and a later end, as in [100, 110].")
        if self.trace and self.horizon and self.trace[0] >= self.horizon:
            raise InputError("trace: it starts after run.horizon. Start it earlier.")
        return self

    @model_validator(mode="after")
    def _periods_fit(self) -> Self:
        if self.horizon and self.period:
            if self.period > self.horizon:
                raise InputError("period: it is longer than run.horizon. Use a shorter period.")
            if self.horizon / self.period > limits.PERIODS:
                raise InputError(
                    f"period: that makes {self.horizon / self.period:,.0f} periods, and the limit "
                    f"is {limits.PERIODS:,}. Use a longer period."
                )
        return self

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        """Yield the settings that the others overrule."""

        def given(name: str) -> bool:
            return getattr(self, name) is not None or usage.varies(f"run.{name}")

        if given("horizon") and given("replications"):
            yield from unused(
                "run.precision run.max_customers",
                "run.horizon and run.replications fix the size of the run. Remove one of those to "
                "run to a precision.",
            )
        elif given("horizon") and not (given("precision") or usage.promises):
            yield Unused(
                "run.max_customers",
                "it limits a run to precision, and run.horizon fixes the size of this one. Give "
                "run.precision too, or remove this.",
            )
