"""Parameter estimates for one class of customers, or for all together."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from analytics.distributions import Floats
from analytics.fitting.arrays import Mask
from analytics.fitting.arrivals import ArrivalFit
from analytics.fitting.calendar import Factors
from analytics.fitting.intervals import Estimate, mean_of, scv_of
from analytics.fitting.patience import PatienceFit, fit_patience
from analytics.fitting.service import ServiceFit, cut_off_factor, fit_service
from market.commands.fit.estimating.demand import Demand
from market.commands.fit.reading.fates import Fate

_LEAST_EXPECTED = 3  # abandonments; with this many expected, seeing none has a chance of 5%


@dataclass(frozen=True)
class Figures:
    """The estimates for one group of customers.

    Attributes:
        rate: Arrivals per unit of time, over the whole span; ``open_rate`` is that while open.
        gap_scv: The variability of their gaps as logged, with nothing allowed for.
        wait: The mean wait of those whose service began.
        counts: The number of customers with each outcome.
        from_outside: The share of the rate that no earlier step sends.
        cut_off: The factor on the mean service that allows for those under way at the log's end.
    """

    name: str
    rate: Estimate
    open_rate: Estimate
    gap_scv: float
    arrivals: ArrivalFit
    profile: Factors
    service: ServiceFit
    wait: Estimate
    patience: PatienceFit
    counts: dict[str, int]
    from_outside: float
    cut_off: float = 1.0

    @property
    def arrival_scv(self) -> float:
        """The variability to plan with: 1, unless the log plainly says otherwise."""
        return self.arrivals.scv.value if self.arrivals.bursty_or_regular else 1.0

    def to_dict(self) -> dict[str, object]:
        estimates = {
            "arrival_rate": self.rate,
            "open_arrival_rate": self.open_rate,
            "arrival_scv": self.arrivals.scv,
            "service_mean": self.service.mean,
            "service_scv": self.service.scv,
            "observed_wait": self.wait,
            "patience_mean": self.patience.mean,
        }
        return {
            "rows_used": sum(self.counts.values()) - self.counts["left_out"],
            **{name: each.value for name, each in estimates.items()},
            "gap_scv": self.gap_scv,
            "service_shape": self.service.shape or None,
            "patience_scv": self.patience.scv,
            "intervals": {name: [each.low, each.high] for name, each in estimates.items()},
            "counts": self.counts,
        }


def services(frame: pd.DataFrame) -> pd.Series:
    """Return the services that were completed."""
    return frame["service"][frame["fate"] == Fate.SERVED].dropna()


def waits(frame: pd.DataFrame) -> pd.Series:
    """Return the waits that ended in service."""
    return frame["wait"][frame["fate"] <= Fate.IN_SERVICE].dropna()


def exposures(frame: pd.DataFrame) -> tuple[Floats, Mask]:
    """Return every known wait, and whether it ended in giving up: the data for fitting patience."""
    known = frame["wait"].notna().to_numpy()
    return frame["wait"].to_numpy()[known], frame["fate"].to_numpy()[known] == Fate.ABANDONED


def patient_classes(frame: pd.DataFrame) -> list[int]:
    """Return the classes in which nobody gave up, though several would have at the others' rate."""
    waited = frame["wait"].groupby(frame["group"]).sum()
    gave_up = (frame["fate"] == Fate.ABANDONED).groupby(frame["group"]).sum()
    plain = waited * gave_up.sum() > _LEAST_EXPECTED * waited[gave_up > 0].sum()
    return waited.index[plain & (gave_up == 0)].tolist()


def estimate(name: str, frame: pd.DataFrame, rows: Mask | None, demand: Demand) -> Figures:
    """Return the estimates for some ``rows``, or for the whole log if that is None.

    The whole log's rate counts only arrivals from outside. Classes that never give up are left out
    of the patience.
    """
    entries = frame["entry"].to_numpy()
    counted, rows = (entries, np.ones(len(frame), bool)) if rows is None else (rows, rows)
    own, arrivals = frame if rows.all() else frame[rows], demand.fit(rows)
    rate = arrivals.factor.scaled(demand.rate * float(counted.sum() / entries.sum()))
    so_far = own["service"][own["fate"] == Fate.IN_SERVICE].dropna()
    counts = np.bincount(own["fate"], minlength=len(Fate)).tolist()
    return Figures(
        name,
        rate,
        rate.scaled(1 / demand.open_share),
        scv_of(np.diff(demand.axis[counted])).value,
        arrivals,
        demand.factors(rows),
        fit_service(services(own).to_numpy()),
        mean_of(waits(own).to_numpy()),
        fit_patience(
            *exposures(own.loc[~own["group"].isin(patient_classes(own)), ["wait", "fate"]])
        ),
        {fate.name.lower(): counts[fate] for fate in Fate},
        float(entries[counted].mean()),
        cut_off_factor(services(own).to_numpy(), so_far.to_numpy()),
    )
