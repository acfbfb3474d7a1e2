"""Who earns what in a run."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from analytics.charts.money import earnings_plot, waterfall_plot
from market.base.labels import place_label
from market.base.units import in_units, money
from market.render.page import Block, Figure, Heading, Table
from market.simulation.tables import money_by_party

_MOST_PARTIES = 16
_PROVIDER = re.compile(r"(^|\.)provider \d+$")
_OUTSIDE = "outside"


def merged(payments: pd.DataFrame) -> pd.DataFrame:
    """Return the finite payments, with each network's providers as one party."""
    payments = payments[np.isfinite(payments["rate"])]
    providers = {name: _PROVIDER.sub(r"\1all providers", name) for name in payments["payee"]}
    sides = {
        side: payments[side].map(lambda name: providers.get(name, name))
        for side in ("payer", "payee")
    }
    together = payments.assign(**sides).groupby(["payer", "payee", "reason"], sort=False)
    return together["rate"].sum().reset_index()


def earnings_blocks(payments: pd.DataFrame) -> list[Block]:
    """Return a heading, charts and a table; nothing if no money moved."""
    payments = merged(payments)
    parties = money_by_party(payments).drop(index=_OUTSIDE, errors="ignore")
    if parties.empty:
        return []
    note = ""
    if len(parties) > _MOST_PARTIES:
        note = f"The {_MOST_PARTIES} of {len(parties):,} parties that handle most money."
        parties = parties.loc[parties.sum(axis=1).nlargest(_MOST_PARTIES).index]
    parties = parties.loc[(parties["paid"] - parties["received"]).sort_values(kind="stable").index]
    column = in_units("amount per time")
    rows = payments.assign(**{column: payments["rate"].map(money)}).drop(columns="rate")
    rows[["payer", "payee"]] = rows[["payer", "payee"]].map(place_label)
    plot = earnings_plot(parties.rename(index=place_label))
    lead = 'Averages over the whole run, warm-up included. Costs that nobody collects go "outside".'
    return [
        Heading("Who earns what", note=lead),
        *_waterfall(payments),
        Figure("earnings", "What each party receives and pays", plot.draw, note),
        Table.of("Who pays whom", rows.to_dict("records"), figures=[column], brief=False),
    ]


def _waterfall(payments: pd.DataFrame) -> list[Figure]:
    """Return the accounts of the party that runs the market, if they have several lines."""
    rows = payments[["payer", "payee", "reason", "rate"]].to_numpy().tolist()
    for party in ("platform", "operator"):
        sums = defaultdict[str, float](float)
        for payer, payee, reason, rate in rows:
            sums[reason.capitalize()] += rate * ((payee == party) - (payer == party))
        if len(amounts := {reason: sums[reason] for reason in sorted(sums) if sums[reason]}) > 1:
            plot = waterfall_plot(amounts, money)
            return [Figure("accounts", f"How the {party}'s money adds up", plot.draw)]
    return []
