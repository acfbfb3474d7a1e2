"""The keys at the top of a scenario that say what it is about. They change no figure."""

import unicodedata
from contextlib import suppress
from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from analytics.errors import InputError
from market.schema.fields import Lower, Name, Section, Whole, key


def _currency(text: str) -> str:
    if not 0 < len(text) <= 8 or any(
        unicodedata.category(x) not in ("Lu", "Ll", "Lo", "Sc") for x in text
    ):
        raise InputError("it is no currency. Write a symbol or a short code, such as $ or EUR.")
    return text


def _as_text(value: object) -> str:
    """Return a date, or a date and time, in the ISO form."""
    if isinstance(value, date):
        return value.isoformat()
    for form in (date, datetime):
        with suppress(ValueError):
            return form.fromisoformat(str(value).strip()).isoformat()
    raise InputError("it is no date. Write it as 2025-03-03, or as 2025-03-03T08:30:00.")


Start = Annotated[str, BeforeValidator(_as_text)]
TimeUnit = Annotated[
    Literal[
        "microseconds", "milliseconds", "seconds", "minutes", "hours", "days", "weeks", "months",
        "years",
    ],
    Lower,
]  # fmt: skip


class About(Section):
    """What a scenario is called, and its units."""

    title: Name | None = key("What reports and the dashboard call it.", None, label="title")
    description: Annotated[str, Field(max_length=2000)] | None = key(
        "What it is about.", None, label="description"
    )
    time_unit: TimeUnit | None = key(
        "The unit of all its times, and of its rates.", None, label="unit of time"
    )
    currency: Annotated[str, AfterValidator(_currency)] | None = key(
        "The unit of its money: a symbol or a short code.", None, label="currency"
    )
    start: Start | None = key(
        "The date, or the date and time, of time 0.", None, label="start date"
    )
    scale: Whole | None = key(
        "How many real users or customers each simulated one stands for. Every answer says so.",
        None,
        label="scale",
        ge=1,
    )
