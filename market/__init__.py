"""Solve a service marketplace by queueing theory, and simulate the policy with Mesa agents.

The names in ``__all__`` are the public interface. Each is imported when it is first used, so that
``market --help`` need not wait for NumPy, Mesa or Numba.
"""

from importlib import import_module

TYPE_CHECKING = False  # not from typing: under python -m, a typing.py in the folder would be run
if TYPE_CHECKING:
    from analytics.errors import InputError as InputError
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
    from market.model.market_model import MarketModel as MarketModel
    from market.results.folder import read as read
    from market.results.folder import report as report
    from market.scenario.scenario import Scenario as Scenario
    from market.scenario.scenario import load as load
    from market.scenario.template import new as new

_HOMES = {
    "InputError": "analytics.errors",
    "MarketModel": "market.model.market_model",
    "Scenario": "market.scenario.scenario",
    "app": "market.dashboard.launch",
    "demo": "market.commands.demo.command",
    "fit": "market.commands.fit.command",
    "optimize": "market.commands.optimize.command",
    "plan": "market.commands.plan.command",
    "reproduce": "market.commands.reproduce.command",
    "stress": "market.commands.stress.command",
    "sweep": "market.commands.sweep.command",
    "load": "market.scenario.scenario",
    "new": "market.scenario.template",
    "read": "market.results.folder",
    "report": "market.results.folder",
    "run": "market.commands.run.command",
    "solve": "market.commands.solve.command",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'market' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
