"""Solve a service marketplace by queueing theory, and simulate the policy with Mesa agents.

The names in ``__all__`` are the public interface. Each is imported when it is first used, so that
``market --help`` need not wait for NumPy, Mesa or Numba.
"""

from importlib import import_module

TYPE_CHECKING = False  # not from typing: under python -m, a typing.py in the folder would be run
if TYPE_CHECKING:
    from analytics.errors import InputError as InputError
    from market.commands.demo import demo as demo
    from market.commands.run import run as run
    from market.commands.solve import solve as solve
    from market.dashboard.launch import app as app
    from market.experiments.optimizing import optimize as optimize
    from market.experiments.planning.planner import plan as plan
    from market.experiments.stressing import stress as stress
    from market.experiments.sweeping import sweep as sweep
    from market.fitting.fitting import fit as fit
    from market.model.market_model import MarketModel as MarketModel
    from market.papers.reproducing import reproduce as reproduce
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
    "demo": "market.commands.demo",
    "fit": "market.fitting.fitting",
    "optimize": "market.experiments.optimizing",
    "plan": "market.experiments.planning.planner",
    "reproduce": "market.papers.reproducing",
    "stress": "market.experiments.stressing",
    "sweep": "market.experiments.sweeping",
    "load": "market.scenario.scenario",
    "new": "market.scenario.template",
    "read": "market.results.folder",
    "report": "market.results.folder",
    "run": "market.commands.run",
    "solve": "market.commands.solve",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'market' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
