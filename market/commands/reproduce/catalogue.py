"""The papers, and the studies that reproduce each."""

from collections.abc import Callable
from dataclasses import dataclass

from market.commands.reproduce.admission import figures as admission
from market.commands.reproduce.network import errors as network_errors
from market.commands.reproduce.network import servers as network_servers
from market.commands.reproduce.network import sizes as network_sizes
from market.commands.reproduce.pooling import benefits as pooling_benefits
from market.commands.reproduce.pooling import errors as pooling_errors
from market.commands.reproduce.study import Study
from market.commands.reproduce.surplus import figures as surplus_figures
from market.commands.reproduce.surplus import tables as surplus_tables
from market.commands.reproduce.tandem import errors as tandem_errors
from market.commands.reproduce.tandem import optima as tandem_optima
from market.commands.reproduce.tandem import regimes as tandem_regimes
from market.commands.reproduce.tandem import rules as tandem_rules


@dataclass(frozen=True)
class Paper:
    """A paper's citation, and its studies by title. Each study runs on its own."""

    citation: str
    studies: dict[str, Callable[[Study], None]]


PAPERS = {
    "network": Paper(
        "Hosseini and Tan, Modelling and Analysis of a Cooperative Service Network (2021)",
        {
            "Best size by formula and by simulation": network_sizes.accuracy,
            "What moves the best size": network_sizes.best_sizes,
            "Availability and service level": network_servers.availability,
            "The least payout": network_servers.payouts,
            "The server's decision": network_servers.decision,
            "The retry rate, which the formula ignores": network_errors.retries,
            "Two errors in the appendix": network_errors.appendix,
        },
    ),
    "pooling": Paper(
        "Yu, Benjaafar and Gerchak, Capacity Sharing and Cost Allocation among Independent Firms "
        "with Congestion",
        {
            "What sharing saves": pooling_benefits.equal_work,
            "Unequal work": pooling_benefits.unequal_work,
            "Service levels and the core": pooling_benefits.service_levels,
            "Two errors on priority": pooling_errors.priority,
            "Errors on unequal work and variability": pooling_errors.general_times,
        },
    ),
    "tandem": Paper(
        "Dvir, Hassin and Yechiali, Strategic Behaviour in a Tandem Queue with Alternating Server",
        {
            "Sojourn times": tandem_rules.sojourns,
            "Utility and equilibria": tandem_rules.utilities,
            "Demand and profit by price": tandem_rules.prices,
            "The best batch": tandem_optima.batches,
            "The best price and join rate": tandem_optima.prices,
            "Which regime wins": tandem_regimes.advantage,
            "The map of the regimes": tandem_regimes.regions,
            "Closed forms, and two errors": tandem_errors.formulas,
        },
    ),
    "admission": Paper(
        "Dimitrakopoulos and Burnetas, The Value of Service Rate Flexibility in an M/M/1 Queue "
        "with Admission Control",
        {
            "Thresholds and the value of flexibility": admission.by_reward,
            "Critical rewards, and flexibility by state": admission.critical,
            "Errors and limits": admission.errors,
        },
    ),
    "surplus": Paper(
        "Sinha, Rangaraj and Hemachandra, Pricing Surplus Server Capacity for Mean Waiting Time "
        "Sensitive Customers (2010)",
        {
            "The worked example": surplus_tables.example,
            "Sensitivity": surplus_tables.sensitivity,
            "Revenue and waits by interval": surplus_figures.intervals,
            "Step 5(a) and the conjecture": surplus_figures.conjecture,
        },
    ),
}
