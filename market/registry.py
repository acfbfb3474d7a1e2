"""The list of commands, from which the command line, the package and the dashboard take theirs.

A command NAME is the folder ``market/commands/NAME``, with the function NAME in ``command.py``,
its result class in ``result.py``, and its flags as the function ``main`` in ``cli.py``. Modules
are imported by name and on demand, so that ``market --help`` need not wait for NumPy or Numba.
"""

from importlib import import_module

TYPE_CHECKING = False  # not from typing: under python -m, a typing.py in the folder would be run
if TYPE_CHECKING:
    from typing import Any

# Each command with its result class, in the order of the help.
COMMANDS = {
    "demo": "Demo",
    "solve": "Solution",
    "run": "Run",
    "reproduce": "Reproduction",
    "sweep": "Sweep",
    "stress": "Stress",
    "compare": "Comparison",
    "optimize": "Optimization",
    "plan": "PlanOverTime",
    "fit": "Fit",
}

# The other public names, with their modules.
_OTHERS = {
    "InputError": "analytics.errors",
    "MarketModel": "market.model.market_model",
    "Scenario": "market.scenario.scenario",
    "app": "market.dashboard.launch",
    "load": "market.scenario.scenario",
    "new": "market.scenario.template",
    "read": "market.results.reading",
    "report": "market.results.reading",
    "rule": "market.engines.own_rules.marking",
}


def public_modules() -> dict[str, str]:
    """Return the module that defines each ``market.NAME``."""
    return {name: f"market.commands.{name}.command" for name in COMMANDS} | _OTHERS


def public(name: str) -> "Any":
    """Return ``market.NAME``."""
    return getattr(import_module(public_modules()[name]), name)


def command_line(command: str) -> "Any":
    """Return the function that Typer turns into ``market COMMAND``."""
    return import_module(f"market.commands.{command}.cli").main


def result_class(command: str) -> "Any":
    """Return the class of a command's results. A name that is no command raises `KeyError`."""
    name = COMMANDS[command]  # first, since the command may come from a file
    return getattr(import_module(f"market.commands.{command}.result"), name)
