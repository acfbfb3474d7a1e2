"""The warnings of a stress test."""

from market.base.labels import metric_label
from market.base.wording import listed
from market.commands.stress.cases import CurvePoint, WorldOutcome
from market.commands.stress.sampling import JudgedWorlds
from market.commands.stress.setup import StressSetup
from market.commands.stress.spread import noise_share
from market.experiments.factors import factor_term
from market.scenario.scenario import Scenario, reading_warnings, written

_FEWEST_STAYS = 40  # a simulation shorter than so many mean stays is biased by its empty start
_NOISY = 0.25  # the share of the variance over the worlds, from which noise widens their spread


def scenario_warnings(
    scenario: Scenario, setup: StressSetup, worlds: list[WorldOutcome]
) -> list[str]:
    """Return what to beware of in the scenario, given the ``worlds`` that were judged."""
    warnings, spec = [*reading_warnings(scenario), *setup.losses], setup.spec
    if setup.moves and written(scenario).get("stress", {}).get("at_rest"):
        warnings.append("`stress.at_rest` has no effect: each world is a whole run. Remove it.")
    if replays := [each.name for each in spec.first_layout.streams if each.replay is not None]:
        warnings.append(
            f"Demand of {listed(replays)} is the same in every world, since it replays a log. Give "
            "a rate in its place, so that it can be higher or lower too."
        )
    warnings += [
        f"The stated {factor_term(each.name).name} lies outside its draws, so only the baseline "
        "has it. Give the draws an `around`, so that they follow it, or remove them."
        for each in setup.inputs
        if each.draws and not each.low <= each.planned <= each.high
        if isinstance(scenario.stress.draws.get(each.name), list)
    ]
    length = setup.held.length(spec.scenario, spec.policy, scenario.run.seed)
    simulated = any(each.get("basis") == "simulated" for each in worlds)
    if simulated and length.replications == 1 and length.horizon < _FEWEST_STAYS * setup.stay:
        needed = 1.1 * scenario.stress.customers * _FEWEST_STAYS * setup.stay / length.horizon
        warnings.append(
            f"A simulated world lasts only {length.horizon / setup.stay:.0f} mean stays, so its "
            f"queues may not have built up. Set stress.customers to {float(f'{needed:.2g}'):.0f} "
            "or more."
        )
    return warnings


def range_warnings(setup: StressSetup, curves: dict[str, list[CurvePoint]]) -> list[str]:
    """Warn of each stated range that changes no whole run, as when a change overwrites its key."""
    return [
        f"The range of the {factor_term(name).name} has no effect: the run is the same at both of "
        "its ends. See whether [[changes]] replace it."
        for name, curve in curves.items()
        if setup.moves and name in setup.stated and curve[1:]
        if len({each.get("result") for each in curve}) == 1
        if name != "growth.cash" and not name.startswith("promises.")  # which only move verdicts
    ]


def world_warnings(setup: StressSetup, sets: list[JudgedWorlds]) -> list[str]:
    """Return warnings on the worlds that could not be judged, or whose figures are in doubt."""
    warnings, sampled = [], [outcome for each in sets for outcome in each.outcomes]
    if failed := [each["reason"] for each in sampled if each["status"] == "failed"]:
        warnings.append(
            f"{len(failed):,} of the {len(sampled):,} drawn worlds could not be judged, and no "
            f"chance counts them. The first: {failed[0]}"
        )
    first, objective = sets[0], setup.spec.objective
    if (share := noise_share(first.outcomes, first.pilot, objective)) > _NOISY:
        warnings.append(
            f"The simulation's noise makes up {share:.0%} of the variance of the "
            f"{metric_label(objective)} over the worlds, so its spread looks wider than it is. "
            "Raise stress.customers."
        )
    stable = [each for each in sampled if each["status"] == "ok"]
    if doubts := [each["doubt"] for each in stable if each.get("doubt")]:
        warnings.append(
            f"{len(doubts):,} of the drawn worlds count as stable, but may be overloaded. In the "
            f"first, {doubts[0]}."
        )
    if count := sum(each.get("unsettled", False) for each in stable):
        warnings.append(
            f"In {count:,} of the drawn worlds a promise is shown neither to be kept nor to be "
            "broken, and no chance counts it as broken. Raise stress.customers to tell."
        )
    if not setup.losses and (losses := [x["losses"] for x in stable if x.get("losses")]):
        warnings.append(
            f"Customers are lost in {len(losses):,} of the drawn worlds. "
            f"In the first: {losses[0][0]}"
        )
    unknown = [each["reason"] for each in stable if "reason" in each]
    if unknown and any("regret" in each for each in stable):
        warnings.append(
            f"Regret is unknown in {len(unknown):,} of the drawn worlds. The first: {unknown[0]}"
        )
    if count := sum(each.get("rival_breaks_promises", False) for each in stable):
        warnings.append(
            f"In {count:,} of the drawn worlds no policy that was tried keeps every promise. "
            "Regret there is against a stable policy that breaks one."
        )
    return warnings
