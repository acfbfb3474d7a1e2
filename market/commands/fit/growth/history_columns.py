"""Finding the columns of a history: the date, the orders, and perhaps the users and sign-ups."""

from analytics.errors import InputError
from market.base.messages import suggest
from market.commands.fit.growth.days import find_dates
from market.commands.fit.reading import vocabulary as known
from market.commands.fit.reading.columns import Columns, named_columns
from market.commands.fit.reading.finder import Finder
from market.commands.fit.request import Request
from market.readers.table import RawTable
from market.readers.units import words

RUNNING_TOTAL = {"cumulative", "cumulated", "cum", "cumul", "running", "accumulated", "ytd"}
_PERIOD = {"daily", "weekly", "monthly", "per", "day", "week", "month"}
_FILLER = {*_PERIOD, "number", "no", "num", "n", "of", "count"}
_PEOPLE = {"users", "customers", "riders", "members", "subscribers", "buyers", "accounts"}
_JOINED = {"signups", "signup", "sign", "ups", "registrations"}
_PLAIN = {"value", "values", "y", "n", "total", "quantity", "qty", "column", "2"}


def find_history_columns(head: RawTable, request: Request) -> Columns:
    """Return the columns of a history, given its first rows."""
    columns = named_columns(head, request)
    find_dates(head, columns, request)
    finder = Finder(head, columns, request)

    def headed(role: str, *wanted: set[str], besides: set[str]) -> list[str]:
        """Return the columns of numbers with a word of each of ``wanted``, and little else."""
        allowed, free = besides.union(_FILLER, *wanted), finder.free * (role not in finder.roles)
        found = [x for x in free if all(each & set(words(x)) for each in wanted)]
        return [x for x in found if set(words(x)) <= allowed and finder.holds(x) == "number"]

    sums = RUNNING_TOTAL | {"total"}
    signups = headed("signups", _JOINED, besides=sums | _PEOPLE | {"new", "user"})
    finder.take("signups", signups or headed("signups", {"new"}, _PEOPLE, besides=sums))
    users = headed("users", {"active", "users", "dau", "wau", "mau"}, besides=_PEOPLE)
    finder.take("users", users)
    events = set(known.COUNT) - _PEOPLE | {"sales", "purchases", "transactions"}
    counts = headed("count", events, besides=sums | {*known.COUNT_FILLER, "completed"})
    counts = counts or headed("count", _PLAIN, besides=sums) * (len(head.frame.columns) == 2)
    finder.take("count", counts, quiet=True)
    if "count" not in columns.roles:
        raise InputError(
            "no column is plainly the number of orders. Name it with --count; or, if each row is "
            "one order, name the column of user ids with --user. "
            + suggest("", counts or finder.free or head.frame.columns)
        )
    return columns
