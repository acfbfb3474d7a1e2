"""How near two figures must be. Every tolerance of the audit is here."""

from audit.facts import demands, service_time
from audit.subject import Answer, Subject

EARNINGS = 0.05  # between the predicted objective and the simulated one
BETTER = 0.02  # what a neighbouring policy may gain
STAYING = 0.02  # what a provider or a customer may fall short by
CLOSE_CALL = 0.05  # of a promised figure, which solve leaves as room where theory is approximate
APPROXIMATION = 0.15  # between any other approximate prediction and the simulation


def half_width(entry: Answer) -> float:
    """Return the larger side of an estimate's 95% interval; 0 if it has none."""
    if entry["ci_low"] is None:
        return 0.0
    return max(entry["ci_high"] - entry["mean"], entry["mean"] - entry["ci_low"])


def turnover(run: Answer) -> float:
    """Return the largest flow of money in a run, per unit of time."""
    return max((abs(each["rate"]) for each in run["payments"] if each["rate"]), default=0.0)


def magnitude(subject: Subject, metric: str, figure: float, run: Answer) -> float:
    """Return the size that a tolerance is a share of: the figure's, unless that is near zero.

    A profit is a difference of larger sums, and a short wait matters only beside the service.
    """
    document, unit = subject.document, subject.unit(metric)
    demand = sum(demands(document).values())
    floors = {
        "money per time": 0.1 * turnover(run),
        "money": 0.1 * turnover(run) * (run["run"]["horizon"] if subject.moves else 1 / demand),
        "time": 0.2 * service_time(document),
        "customers per time": 0.1 * demand,
        "users per time": 0.1 * document.get("growth", {}).get("users", 0) / run["run"]["horizon"],
        "providers per time": 0.1 * document["market"].get("providers", 0) / run["run"]["horizon"],
        "users": 0.1 * document.get("growth", {}).get("users", 0),
    }
    if unit.startswith("share"):
        return max(min(abs(figure), abs(1 - figure)), 0.2)
    return max(abs(figure), floors.get(unit, 1.0))


def gain(subject: Subject, run: Answer, other: Answer) -> float:
    """Return what ``other`` surely earns beyond ``run``, as a share of the objective."""
    name = run["objective"]
    ours, theirs = run["metrics"][name], other["metrics"][name]
    noise = (half_width(ours) ** 2 + half_width(theirs) ** 2) ** 0.5
    sure = subject.sign * (theirs["mean"] - ours["mean"]) - noise
    return sure / max(magnitude(subject, name, ours["mean"], each) or 1e-9 for each in (run, other))


def copes(run: Answer) -> bool:
    """Return whether a run has its objective, and no overload that lasts."""
    spells = (run.get("overloads") or {}).get("spells", [])
    known = run["metrics"][run["objective"]]["mean"] is not None
    return known and not run["unstable"] and not any(each["lasting"] for each in spells)


def promises_with(run: Answer, status: str) -> set[str]:
    """Return the metrics of the promises that a run gives this status."""
    return {each["metric"] for each in run["promises"] if each["status"] == status}
