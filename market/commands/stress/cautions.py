"""The warnings of a stress test."""

from market.base.wording import listed
from market.commands.stress.cases import WorldOutcome
from market.commands.stress.moving_worlds import unscaled_streams
from market.commands.stress.setup import StressSetup
from market.model.run_spec import RunSpec
from market.scenario.scenario import Scenario, moves, reading_warnings
from market.simulation.budget import RunLength
from policies.adaptive.state import Policy

_FEWEST_STAYS = 40  # a simulation shorter than so many mean stays is biased by its empty start


def moving_warnings(spec: RunSpec) -> list[str]:
    """Return a warning if some streams' demand is the same in every world that was tried."""
    if not (names := unscaled_streams(spec)):
        return []
    return [
        f"Demand of {listed(names)} is the same in every forecast tried, since the scenario has no "
        "single rate for it. Give one, so that it can be higher or lower too."
    ]


def scenario_warnings(
    scenario: Scenario, setup: StressSetup, policy: Policy, worlds: list[WorldOutcome]
) -> list[str]:
    """Return what to beware of in the scenario, given the ``worlds`` that were judged."""
    warnings = [*reading_warnings(scenario), *setup.losses]
    if moves(scenario):
        warnings.append(
            f"[[changes]]{', [growth]' * bool(scenario.growth)} and [adapt] are set aside for "
            "the ranges, chances and breaking points, which are the opening plan's at rest."
        )
    customers = scenario.stress.customers
    length = RunLength.of(setup.world, policy, customers)
    simulated = any(each.get("basis") == "simulated" for each in worlds)
    if simulated and length.replications == 1 and length.horizon < _FEWEST_STAYS * setup.stay:
        needed = float(f"{1.1 * customers * _FEWEST_STAYS * setup.stay / length.horizon:.2g}")
        warnings.append(
            f"A simulated world lasts only {length.horizon / setup.stay:.0f} mean stays, so its "
            f"queues may not have built up. Set stress.customers to {needed:.0f} or more."
        )
    return warnings


def world_warnings(
    setup: StressSetup, sampled: list[WorldOutcome], design: list[WorldOutcome]
) -> list[str]:
    """Return warnings on the worlds that could not be judged, or whose verdict is in doubt.

    The chances rest on the ``sampled`` worlds, and the Sobol indices on those of the ``design``.
    """
    warnings = []
    if failed := [each["reason"] for each in sampled if each["status"] == "failed"]:
        warnings.append(
            f"{len(failed):,} of the {len(sampled):,} drawn worlds could not be judged, and no "
            f"chance counts them. The first: {failed[0]}"
        )
    if failed := [each["reason"] for each in design if each["status"] == "failed"]:
        warnings.append(
            f"The Sobol indices take the median for {len(failed):,} of their {len(design):,} "
            f"worlds, which could not be judged. The first: {failed[0]}"
        )
    stable = [each for each in sampled if each["status"] == "ok"]
    if doubts := [each["doubt"] for each in stable if each["doubt"]]:
        warnings.append(
            f"{len(doubts):,} of the drawn worlds count as stable, but may be overloaded. In the "
            f"first, {doubts[0]}."
        )
    if count := sum(each.get("unsettled", False) for each in stable):
        warnings.append(
            f"In {count:,} of the drawn worlds a promise is shown neither to be kept nor to be "
            "broken, and no chance counts it as broken. Raise stress.customers to tell."
        )
    if not setup.losses and (losses := [each["losses"] for each in stable if each["losses"]]):
        warnings.append(
            f"Customers are lost in {len(losses):,} of the drawn worlds. "
            f"In the first: {losses[0][0]}"
        )
    unknown = [each["reason"] for each in stable if "regret" not in each]
    if 0 < len(unknown) < len(stable):
        warnings.append(
            f"Regret is unknown in {len(unknown):,} of the drawn worlds. The first: {unknown[0]}"
        )
    if count := sum(each.get("rival_breaks_promises", False) for each in stable):
        warnings.append(
            f"In {count:,} of the drawn worlds no policy that was tried keeps every promise. "
            "Regret there is against a stable policy that breaks one."
        )
    return warnings
