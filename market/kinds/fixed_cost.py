"""The fixed cost, in the accounts of any kind."""

from dataclasses import replace

from analytics.ledger import TIME, Payment
from market.kinds.base import Kind
from market.schema.fields import Variability
from policies.layout import Layout


def with_fixed_cost(layout: Layout, kind: Kind, world: Variability) -> Layout:
    """Return ``layout`` with the fixed cost paid out of its bottom line and cumulative profit."""
    if not world.fixed_cost:
        return layout
    spent, (name, sign) = TIME * world.fixed_cost, kind.bottom_line(world)
    metrics = list(layout.metrics)
    # A profit that the cost brings near zero is no harder to estimate, so its scale stays.
    line = metrics[at := layout.columns[name]]
    scale = max(line.scale, world.fixed_cost)
    metrics[at] = line._replace(top=line.top + spent * sign, scale=scale, shown=True)
    if (total_at := layout.columns.get("cumulative_profit")) is not None:
        metrics[total_at] = metrics[total_at]._replace(top=metrics[at].top)
    paid = Payment(kind.operator, "outside", "fixed cost", spent)
    return replace(layout, payments=(*layout.payments, paid), metrics=tuple(metrics))
