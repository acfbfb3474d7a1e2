"""A log's rows as who ordered when, with all that had to be assumed."""

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.errors import InputError
from analytics.fitting.arrays import Indices, Mask
from analytics.fitting.user_histories import Orders
from market.commands.fit.growth.days import find_dates, read_days
from market.commands.fit.growth.fitted import Reading
from market.commands.fit.growth.words import day_in_words
from market.commands.fit.reading.columns import Columns, named_columns
from market.commands.fit.reading.labels import printable
from market.commands.fit.reading.periods import MONTH
from market.commands.fit.request import Request
from market.readers.table import RawTable

_NOBODY = r"-?[01]|9{4,}|.*(guest|gast|anon|unknown|walk.?in|deleted|undefined|cash).*"
_ROUNDED, _AMOUNT = r"\d([.,]\d+)?[eE]\+\d+", r"\D?-?\d+[.,]\d\d?"
_CROWD = 10  # times the orders of the tenth most frequent user
_NEARBY, _DUE = 20, 30  # the orders beside a gap that give its rate, and how many it must lack
_STRAYS = 0.01  # the most orders beyond a gap that are taken for errors, as a share


def find_order_columns(head: RawTable, request: Request) -> Columns:
    """Return the columns of a log of orders, given its first rows."""
    for role in ("count", "users", "signups"):
        if request.named.get(role):
            raise InputError(
                f"--{role}: it is for a history, and with --user each row is one order. Remove "
                "one of the two."
            )
    columns = named_columns(head, request)
    find_dates(head, columns, request)
    return columns


def read_orders(
    table: RawTable, columns: Columns, request: Request
) -> tuple[Orders, float, Reading]:
    """Return the orders, the day on which they end, and how they were read.

    Clock times are dropped, lest a user's orders a few minutes apart pass for a very high rate.
    """
    days, name = read_days(table, columns, request), columns.roles["user"][0]
    notes, left_out, rows = days.notes, days.left_out, table.frame.index.to_numpy()[days.kept]
    users, ids = _users(table, name, days.kept)
    times = np.floor(days.values[days.kept] + 1e-6) if days.dated else days.values[days.kept]
    nameless = table.nameless(name).to_numpy()[days.kept]
    shared = _shared_ids(np.bincount(users[~nameless], minlength=len(ids)), ids, name, notes)[users]
    far = _far_dates(times, days.dated, notes)
    left_out |= {
        "they have no user, so the forecast leaves out such orders too": rows[nameless | shared],
        "the date is far from all others": rows[far & ~nameless & ~shared],
    }
    kept = ~(nameless | shared | far)
    users, times = users[kept], times[kept]
    if len(distinct := np.unique(times)) < 2:
        raise InputError(
            f"it is too short: the rows with a user in {name} have fewer than two different dates. "
            "Use a longer log, or check --user."
        )
    if days.dated and 28 <= np.diff(distinct).min() <= 31:  # months, made equally long
        times = distinct[0] + MONTH * np.round((times - distinct[0]) / MONTH)
    orders = Orders.of(users, times)
    end = float(distinct[0] + orders.end)
    names = {role: "+".join(each) for role, each in columns.roles.items()}
    reading = Reading("orders", names, days.dated, len(times), left_out, notes)
    return orders, round(end) if days.dated else end, reading


def _users(table: RawTable, name: str, kept: Indices) -> tuple[Indices, pd.Series]:
    """Return a number for the user of each ``kept`` row, and the id of each number.

    Leading zeros make no difference, and neither does the letter case of an email address.
    """
    codes, values = pd.factorize(table.text(name).iloc[kept])
    ids = pd.Series(values).str.replace(r"^0*(\d+?)(\.0+)?$", r"\1", regex=True)
    ids = ids.mask(ids.str.contains("@", regex=False), ids.str.lower())
    if (rounded := ids.str.fullmatch(_ROUNDED)).any():
        raise InputError(
            f'--user: a spreadsheet has rounded ids in {name}, such as "{ids[rounded].iloc[0]}", '
            "so different users look alike. Export the log again, with that column as text."
        )
    if (amounts := ids.str.fullmatch(_AMOUNT)).mean() > 0.5:
        raise InputError(
            f'--user: {name} holds amounts such as "{ids[amounts].iloc[0]}". Name the column of '
            "user ids."
        )
    merged, distinct = pd.factorize(ids)
    return merged[codes], pd.Series(distinct)


def _shared_ids(sizes: Indices, ids: pd.Series, name: str, notes: list[str]) -> Mask:
    """Return which ids, such as guest, plainly stand for many people. Warn of doubtful ones."""
    usual = np.sort(sizes)[-10:][0] if len(sizes) >= 10 else np.inf
    shared = (sizes > 3 * usual) & ids.str.lower().str.fullmatch(_NOBODY).to_numpy(bool)
    for at in np.flatnonzero((sizes > _CROWD * max(usual, 1)) & ~shared)[:3]:
        notes.append(
            f"{printable(ids[at])} has {sizes[at] / sizes.sum():.1%} of the orders, and was taken "
            f'for one user. If it stands for many, add --where "{name}!={printable(ids[at])}".'
        )
    return np.asarray(shared)


def _far_dates(times: Floats, dated: bool, notes: list[str]) -> Mask:
    """Return the few orders that a long gap parts from the rest, and warn of other such gaps.

    One mistyped date after the log's real end would make it seem that every user had left.
    """
    ordered = np.sort(times)
    gaps, strays = np.diff(ordered), max(_STRAYS * len(times), 2)
    step, first, last = gaps[gaps > 0].min(initial=np.inf), ordered[0], ordered[-1]
    span = np.ptp(np.quantile(ordered, [2 * _STRAYS, 1 - 2 * _STRAYS]))
    for at in np.flatnonzero(gaps > max(0.03 * span, 1.5 * step, 5 * dated)):
        before, after = ordered[: at + 1][-_NEARBY:], ordered[at + 1 :][:_NEARBY]
        due = [(gaps[at] - step) * len(x) / (np.ptp(x) + step) for x in (before, after)]
        due = [x * (len(side) == _NEARBY) for x, side in zip(due, (before, after), strict=True)]
        far = gaps[at] > span
        if at < strays and (far or due[1] > _DUE):
            first = after[0]
        elif len(gaps) - at <= strays and (far or due[0] > _DUE):
            last = min(last, before[-1])
        elif min(due) > _DUE and len(notes) < _NEARBY:
            notes.append(
                f"There is no order between {day_in_words(before[-1], dated)} and "
                f"{day_in_words(after[0], dated)}. If rows are missing, the fitted rates are wrong."
            )
    return np.asarray((times < first) | (times > last))
