"""The building blocks of every section of a scenario."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import fields
from enum import Enum, auto
from functools import cache, cached_property
from typing import Annotated, Any, ClassVar, Literal, Self, TypedDict, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator
from pydantic_core import PydanticCustomError

from analytics.distributions import Distribution
from analytics.errors import InputError
from market.base import limits
from market.base.glossary import Term, undeclared
from market.base.messages import nested_model
from market.schema.usage import Unused, Usage

Theory = TypeVar("Theory")
Value = TypeVar("Value")


class Mark(Enum):
    """What a key means to code outside its kind. It is part of the key's annotation."""

    UNCERTAIN = auto()  # a rate, cost or mean that a stress test varies
    BEHAVIOUR = auto()  # the variability or the shape of a time
    PRICE = auto()  # what a customer pays
    ADJUSTABLE = auto()  # something else that the dashboard offers to move
    PAYOUT = auto()  # what a provider is paid


def _whole(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _infinity(value: object) -> object:
    named = isinstance(value, str) and value.strip().lower() in ("inf", "infinity")
    return math.inf if named else value


def _whole_or_infinite(value: float) -> float:
    if value != math.inf and not value.is_integer():
        raise PydanticCustomError("whole_or_infinite", "must be a whole number, or inf")
    return value if value == math.inf else int(value)


def _in_range(value: float) -> float:
    if value not in (0, math.inf) and not limits.SMALLEST <= abs(value) <= limits.LARGEST:
        raise ValueError(
            f"must lie between {limits.SMALLEST:g} and {limits.LARGEST:g} (choose other units)"
        )
    return value


def _some_demand(value: object) -> object:
    if type(value) in (int, float) and value == 0:
        raise ValueError(
            "must be above 0 (for demand that starts from nothing, state the rate to plan for, "
            "and add [[changes]] with a table whose values begin at 0)"
        )
    return value


def _printable(name: str) -> str:
    name = unicodedata.normalize("NFC", name.strip())
    if not name or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise ValueError("must be visible text on one line")
    return name


Lower = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Number = Annotated[float, Field(allow_inf_nan=False), AfterValidator(_in_range)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), AfterValidator(_in_range)]
DemandRate = Annotated[Positive, BeforeValidator(_some_demand), Mark.UNCERTAIN]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), AfterValidator(_in_range)]
Probability = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False)]
Scv = Annotated[
    float, Field(ge=0, le=1000, allow_inf_nan=False), AfterValidator(_in_range), Mark.BEHAVIOUR
]
Unbounded = Annotated[float, Field(ge=0), BeforeValidator(_infinity), AfterValidator(_in_range)]
Limit = Annotated[
    float, Field(ge=0), BeforeValidator(_infinity), AfterValidator(_whole_or_infinite)
]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Name = Annotated[str, Field(max_length=limits.NAME_LENGTH), AfterValidator(_printable)]
Uncertain = Annotated[Value, Mark.UNCERTAIN]
Adjustable = Annotated[Value, Mark.UNCERTAIN, Mark.ADJUSTABLE]
Cost = Annotated[NonNegative, Mark.UNCERTAIN]
Price = Annotated[NonNegative, Mark.UNCERTAIN, Mark.PRICE]
Payout = Annotated[NonNegative, Mark.PAYOUT]


def key(
    description: str,
    default: object = ...,
    *,
    label: str | None = None,
    unit: str = "",
    choices: dict[str, str] | None = None,
    link: str = "",
    **constraints: Any,
) -> Any:
    """Declare a key. Its description appears in new scenarios, the reference and the form.

    ``label``, ``unit``, ``choices`` and ``link`` are those of its `Term`, by which pages name it.
    """
    term: dict[str, Any] = {"unit": unit, "choices": choices or {}, "link": link}
    return Field(
        default, title=label, description=description, json_schema_extra=term, **constraints
    )


def term_of(schema: type[BaseModel], name: str) -> Term:
    """Return the label and the unit of one of a section's keys."""
    return terms_of(schema)[name]


@cache
def terms_of(schema: type[BaseModel]) -> dict[str, Term]:
    """Return the term of each of a section's keys, with those of the tables inside it."""
    terms = {}
    for name, field in schema.model_fields.items():
        declared: Any = field.json_schema_extra or {}
        table = nested_model(field.annotation)
        terms[name] = Term(
            field.title or undeclared(name).label,
            meaning=field.description or "",
            inside=terms_of(table) if table else {},
            **declared,
        )
    return terms


class Section(BaseModel):
    """A table of a scenario file. A validator may raise `InputError` naming one of its keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


def marked_keys(section: Section, mark: Mark) -> set[str]:
    """Return the dotted keys of a section, and of the tables in it, that have a mark."""
    keys = set()
    for name, field in type(section).model_fields.items():
        value = getattr(section, name)
        if mark in field.metadata or _has_mark(field.annotation, mark):
            keys.add(name)
        for table in value if isinstance(value, list) else [value]:
            if isinstance(table, Section):
                path = name if table is value else f"{name}.{table.name}"  # type: ignore[attr-defined]
                keys |= {f"{path}.{each}" for each in marked_keys(table, mark)}
    return keys


def _has_mark(annotation: object, mark: Mark) -> bool:
    return annotation is mark or any(_has_mark(each, mark) for each in get_args(annotation))


class StreamShapes(TypedDict):
    """The fields of a stream that a `Variability` section sets."""

    gaps: Distribution
    work_shape: Distribution
    patience: float


def unique_names(table: str, names: Iterable[str]) -> None:
    """Refuse two rows of the same name."""
    for name in (name for name, rows in Counter(names).items() if rows > 1):
        raise InputError(f'{table}: two are named "{name}". Give each its own name.')


class Variability(Section):
    """What every market has: irregular arrivals and service, patience, and a fixed cost."""

    turns_away: ClassVar[bool] = False  # whether a customer can be refused for good
    has_second_demand: ClassVar[bool] = False  # whether it has customers that no link can send

    arrival_scv: Scv = key(
        "Squared coefficient of variation of the gaps between arrivals: 1 is Poisson, 0 is "
        "clockwork, more is bursty.",
        1.0,
        label="variability of arrivals",
    )
    service_scv: Scv = key(
        "Squared coefficient of variation of a service: 1 as for exponential times, 0 is constant.",
        1.0,
        label="variability of service",
    )
    service_shape: Annotated[
        Literal["gamma", "lognormal", "hyperexponential", "empirical"], Lower, Mark.BEHAVIOUR
    ] = key("The family of service times.", "gamma", label="distribution of service times")
    service_samples: list[NonNegative] | None = key(
        "For the empirical shape: observed service times. They give the shape and the "
        "variability, and are rescaled to the mean that the scenario states.",
        None,
        label="sample of service times",
        unit="time",
    )
    patience: Uncertain[Positive] | None = key(
        "The mean time after which a customer who has not started gives up, and pays nothing. If "
        "left out, nobody does.",
        None,
        label="patience",
        unit="time",
    )
    fixed_cost: Cost = key(
        "What the operator pays for each unit of time, whatever it does. It comes out of the "
        "profit, or is added to the total cost, and changes no decision.",
        0.0,
        label="fixed cost",
        unit="money per time",
    )

    @model_validator(mode="after")
    def _shape_fits(self) -> Self:
        empirical = self.service_shape == "empirical"
        if empirical and not any(self.service_samples or ()):
            raise InputError(
                "service_samples: the empirical shape needs observed times, not all zero. "
                "Add a list such as [1.2, 0.4, 3.1]."
            )
        if self.service_samples is not None and not empirical:
            raise InputError(
                "service_samples: only the empirical shape uses them. Set service_shape = "
                '"empirical" or remove them.'
            )
        if (
            empirical
            and self.service_scv != 1
            and abs(self.service_scv - self.work_shape.scv) > 0.01
        ):
            raise InputError(
                f"service_scv: the samples already fix it at {self.work_shape.scv:.4g}. Remove the "
                "key."
            )
        if self.service_shape == "hyperexponential" and self.service_scv < 1:
            raise InputError(
                "service_scv: a hyperexponential cannot be below 1. Raise it, or use the gamma "
                "shape."
            )
        return self

    def unused_keys(self, usage: Usage) -> Iterator[Unused]:
        """Yield the keys that have no effect in this market, the best reason for each first."""
        if usage.varies("service_scv", "service_samples"):
            return
        if self.service_scv == 0:
            yield Unused(
                "service_shape",
                "with a service_scv of 0 every service takes the same time. Raise service_scv.",
            )
        elif self.work_shape.exponential and not usage.varies("service_shape"):
            yield Unused(
                "service_shape",
                "at a service_scv of 1 this shape is the exponential. Raise service_scv.",
            )

    def plans_from(self, key: str, usage: Usage) -> bool:
        """Return whether some decision is worked out from a key of ``[market]`` or ``[policy]``."""
        unplanned = key in ("patience", "fixed_cost")
        return not unplanned and (bool(usage.roles) or not self.fully_held(usage))

    def fully_held(self, usage: Usage) -> bool:
        """Return whether ``[policy]`` leaves nothing to solve."""
        return False

    def responds_to(self, key: str) -> bool:
        """Return whether customers settle on their behaviour by the stated value of a key."""
        return False

    @property
    def in_equilibrium(self) -> bool:
        """Whether the layout holds an equilibrium, and so must follow every moving parameter."""
        return False

    def check_demand(self, raised: Iterable[str]) -> None:
        """Refuse a market that nobody comes to. Changes take the ``raised`` keys above 0."""

    def as_theory(self, market: type[Theory], **values: object) -> Theory:
        """Return the section as the dataclass that its theory takes."""
        for field in fields(market):  # type: ignore[arg-type]
            value = (
                self.work_shape.scv if field.name == "service_scv" else getattr(self, field.name)
            )
            values.setdefault(field.name, tuple(value) if isinstance(value, list) else value)
        return market(**values)

    @property
    def gaps(self) -> Distribution:
        return Distribution("gamma", self.arrival_scv)

    @cached_property
    def work_shape(self) -> Distribution:
        if self.service_samples is not None:
            return Distribution.empirical(tuple(self.service_samples))
        return Distribution(self.service_shape, self.service_scv)

    @property
    def habits(self) -> StreamShapes:
        """The fields of a stream that this section sets."""
        patience = self.patience or math.inf
        return {"gaps": self.gaps, "work_shape": self.work_shape, "patience": patience}

    @property
    def poisson(self) -> bool:
        return self.arrival_scv == 1

    @property
    def markovian(self) -> bool:
        return self.poisson and self.work_shape.exponential


# The keys that describe customers, which a marketplace hands down to its streams and parts.
CUSTOMER_KEYS = tuple(name for name in Variability.model_fields if name != "fixed_cost")


class CheckedByTheory(Variability):
    """A market whose ``theory`` refuses keys that are at odds with each other."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        try:
            self.theory  # type: ignore[attr-defined]  # noqa: B018
        except InputError as error:
            raise InputError(str(error).removeprefix("market.")) from None
        return self
