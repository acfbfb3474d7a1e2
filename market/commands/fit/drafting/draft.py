"""Writing the fitted scenario as TOML, with a comment on the source of each value."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from analytics.fitting.intervals import Estimate
from market.commands.fit.estimating.estimates import Figures
from market.scenario.template import assignment, comment

Value = str | float | Sequence[float] | Mapping[str, str | float]

MARK = "SET THIS"
RUN = "[run]"
_MOST_SCV = 1000.0
_MOST_RANGES = 24


def _rounded(value: float) -> float:
    """Return a float to six digits, and as zero if it is too small for a scenario."""
    return float(f"{value:.6g}") * (value >= 1e-12) if isinstance(value, float) else value


@dataclass
class Draft:
    """A builder of a scenario's text.

    Attributes:
        ranges: The intervals of what was estimated.
        certain: The speeds that stress must not vary, since the uncertainty is in the work.
        stand_ins: The values that were made up, by their dotted keys.
    """

    lines: list[str] = field(default_factory=list)
    ranges: dict[str, list[float]] = field(default_factory=dict)
    certain: dict[str, float] = field(default_factory=dict)
    stand_ins: dict[str, Value] = field(default_factory=dict)
    _prefix: str = ""

    def say(self, text: str) -> None:
        """Write a comment."""
        self.lines += comment(text)

    def table(self, header: str, prefix: str = "") -> None:
        """Begin a table, whose keys `market stress` knows with ``prefix`` in front."""
        self.lines += ["", header]
        self._prefix = prefix

    def put(self, key: str, value: Value, note: str = "") -> None:
        """Write a key, with its numbers rounded to six digits."""
        if isinstance(value, list | tuple):
            value = [_rounded(each) for each in value]
        self.exact(key, _rounded(value) if isinstance(value, float) else value, note)

    def exact(self, key: str, value: Value, note: str = "") -> None:
        """Write a key without rounding."""
        if isinstance(value, list) and len(value) > 8:
            rows = (", ".join(map(str, value[at : at + 8])) for at in range(0, len(value), 8))
            lines = [f"{key} = [", *(f"  {row}," for row in rows), "]"]
        else:
            lines = [assignment(key, value)]
        if note:
            lines[0] += f"  # {note}"
        self.lines += lines

    def ask(self, key: str, value: float | list[float], meaning: str) -> None:
        """Write a placeholder for a value that a log cannot give."""
        short = [float(f"{each:.3g}") for each in (value if isinstance(value, list) else [value])]
        self.stand_in(key, short if isinstance(value, list) else short[0], meaning)

    def stand_in(self, key: str, value: float | list[float], note: str) -> None:
        """Write a value that is made up, and keep it for ``[stand_ins]``."""
        kept = list(map(_rounded, value)) if isinstance(value, list) else _rounded(value)
        self.stand_ins[f"market.{self._prefix}{key}"] = kept
        self.exact(key, kept, f"{MARK}: {note}")

    def fitted(self, key: str, estimate: Estimate, note: str = "") -> None:
        """Write an estimate, and keep its interval as a range."""
        if math.isfinite(estimate.high) and estimate.low < estimate.high:
            self.ranges[self._prefix + key] = [estimate.low, estimate.high]
            note = f"{note}; " * bool(note) + f"95%: {estimate.low:.4g} to {estimate.high:.4g}"
        self.put(key, estimate.value, note)

    def rate(self, key: str, figures: Figures, share: float = 1.0) -> None:
        note = "while open" * (figures.open_rate != figures.rate)
        self.fitted(key, figures.open_rate.scaled(share), note)

    def service(self, key: str, estimate: Estimate, figures: Figures, note: str) -> None:
        """Write a value that depends on the mean service, or a placeholder if the log has none."""
        if figures.service.mean.value > 0:
            self.fitted(key, estimate, note)
        else:
            self.ask(key, estimate.value, f"{note}, which the log does not show")

    def burstiness(self, figures: Figures) -> None:
        if figures.arrival_scv != 1:
            self.fitted("arrival_scv", _capped(figures.arrivals.scv), "1 would be Poisson")

    def service_shape(self, figures: Figures) -> None:
        fit = figures.service
        if fit.shape == "constant":
            self.put("service_scv", 0, "every service is as long")
        elif fit.shape == "empirical":
            self.put("service_shape", "empirical", "no family fits")
            self.put("service_samples", fit.samples, "they stand for the logged services")
        elif fit.shape in ("gamma", "lognormal", "hyperexponential"):
            self.put("service_shape", fit.shape, "the best fit")
            least = float(fit.shape == "hyperexponential")
            self.fitted("service_scv", _capped(fit.scv, least), "1 would be exponential")

    def patience(self, figures: Figures) -> None:
        if figures.patience.mean.value > 0:
            self.fitted("patience", figures.patience.mean, "the mean time before giving up")

    def list_stand_ins(self) -> None:
        self.table("[stand_ins]  # reports call each a stand-in, for as long as it has this value")
        for key, value in self.stand_ins.items():
            self.exact(key, value)

    @property
    def text(self) -> str:
        return "\n".join(self.lines) + "\n"

    def finish(self) -> str:
        """Return the text, ending with the stress ranges. With too many, the first are kept."""
        self.list_stand_ins()
        self.table("[stress.ranges]  # the 95% intervals, over which market stress bends the plan")
        for key in list(self.ranges)[:_MOST_RANGES]:
            self.put(key, self.ranges[key])
        for key, speed in self.certain.items():
            self.put(key, [speed, speed], "the doubt is in the work")
        return self.text


def _capped(scv: Iterable[float], least: float = 0.0) -> Estimate:
    return Estimate(*(min(max(each, least), _MOST_SCV) for each in scv))
