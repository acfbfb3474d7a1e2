"""The payments and metrics that several kinds have alike."""

from analytics.ledger import TIME, Metric, Payment, abandonment_share
from market.base.glossary import Term
from market.schema.fields import Variability
from policies.adaptive.state import Policy

ABANDONMENT = Term(
    "share of customers giving up", "share of customers", "Joiners who give up; only with patience."
)
ONE_SERVER_UTILIZATION = Term(
    "utilization", "share of time", "How much of its time the server works."
)


def change_costs(policy: Policy, payer: str, facility: str = "") -> tuple[Payment, ...]:
    """Return what an operator is paying for its latest changes, if anything."""
    spending = policy.state.spending.get(facility, 0.0)
    return (Payment(payer, "outside", "changes", TIME * spending),) if spending else ()


def abandonment(world: Variability, streams: int) -> tuple[Metric, ...]:
    """Return the metric of how many of all joiners give up; nothing if nobody can."""
    return (abandonment_share("abandonment", range(streams)),) if world.patience else ()
