"""Solve a service marketplace by queueing theory, and let Mesa agents live the policy out.

The names in ``__all__`` are the public interface. Each is imported when it is first used, so that
``market --help`` need not wait for NumPy, Mesa or Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from analytics.errors import InputError
    from market.commands.demo import demo
    from market.commands.run import run
    from market.commands.solve import solve
    from market.dashboard.launch import app
    from market.experiments.optimizing import optimize
    from market.experiments.stressing import stress
    from market.experiments.sweeping import sweep
    from market.fitting.fitting import fit
    from market.model.market_model import MarketModel
    from market.papers.reproducing import reproduce
    from market.results.folder import read, report
    from market.scenario.scenario import Scenario, load
    from market.scenario.template import new

_HOMES = {
    "InputError": "analytics.errors",
    "MarketModel": "market.model.market_model",
    "Scenario": "market.scenario.scenario",
    "app": "market.dashboard.launch",
    "demo": "market.commands.demo",
    "fit": "market.fitting.fitting",
    "optimize": "market.experiments.optimizing",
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

__all__ = [
    "InputError",
    "MarketModel",
    "Scenario",
    "app",
    "demo",
    "fit",
    "load",
    "new",
    "optimize",
    "read",
    "report",
    "reproduce",
    "run",
    "solve",
    "stress",
    "sweep",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'market' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
