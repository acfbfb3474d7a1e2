"""Solve a service marketplace by queueing theory, and simulate the policy with Mesa agents.

The names in ``__all__`` are the public interface. `registry` imports each when it is first used;
the imports below only tell editors and type checkers what they are.
"""

from market import registry

TYPE_CHECKING = False  # not from typing, for the reason that registry.py gives
if TYPE_CHECKING:
    from analytics.errors import InputError as InputError
    from market.commands.compare.command import compare as compare
    from market.commands.demo.command import demo as demo
    from market.commands.fit.command import fit as fit
    from market.commands.optimize.command import optimize as optimize
    from market.commands.plan.command import plan as plan
    from market.commands.reproduce.command import reproduce as reproduce
    from market.commands.run.command import run as run
    from market.commands.solve.command import solve as solve
    from market.commands.stress.command import stress as stress
    from market.commands.sweep.command import sweep as sweep
    from market.dashboard.launch import app as app
    from market.engines.own_rules.marking import rule as rule
    from market.model.market_model import MarketModel as MarketModel
    from market.results.reading import read as read
    from market.results.reading import report as report
    from market.scenario.scenario import Scenario as Scenario
    from market.scenario.scenario import load as load
    from market.scenario.template import new as new

__all__ = sorted(registry.public_modules())


def __getattr__(name: str) -> object:
    if name not in registry.public_modules():
        raise AttributeError(f"module 'market' has no attribute {name!r}")
    return registry.public(name)


def __dir__() -> list[str]:
    return list(__all__)
