"""A new command is one folder and one registration."""

import ast
import pkgutil
import subprocess
import sys
from pathlib import Path

import market
import market.commands
from market import registry

HELLO = {
    "__init__.py": "",
    "result.py": """
from market.render.page import Page
from market.results.result import Result

class Greeting(Result):
    _command = "hello"

    def _page(self):
        return Page("Hello", self.summary)
""",
    "command.py": """
from market.commands.hello.result import Greeting

def hello(scenario):
    return Greeting(scenario, {"summary": f"Hello, {scenario.name}.", "warnings": []})
""",
    "cli.py": """
from market.console.options import Out, ScenarioArgument

def main(scenario: ScenarioArgument, out: Out = None):
    from market.commands.hello.command import hello
    from market.console import steps

    steps.run_and_store(lambda: hello(steps.scenario_from(scenario, None)), out, False)
""",
}
USE = """
import market, market.commands
market.commands.__path__.append("added")
market.registry.COMMANDS["hello"] = "Greeting"

from market.cli.main import app
app(["hello", "network", "--out", "stored"], standalone_mode=False)
print(market.read("stored"), market.hello(market.load("tandem")))
"""


def test_a_new_folder_with_its_registration_is_a_command(tmp_path):
    (folder := tmp_path / "added" / "hello").mkdir(parents=True)
    for name, text in HELLO.items():
        (folder / name).write_text(text)
    printed = subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, text=True)
    assert printed.strip() == "<Greeting: Hello, network.> <Greeting: Hello, tandem.>"


def test_every_folder_is_registered_with_its_own_result():
    folders = {each.name for each in pkgutil.iter_modules(market.commands.__path__)}
    assert folders == {registry.result_class(name)._command for name in registry.COMMANDS}


def test_type_checkers_are_told_of_every_public_name():
    tree = ast.parse(Path(market.__file__).read_text())
    (block,) = (each for each in tree.body if isinstance(each, ast.If))
    assert {each.names[0].name: each.module for each in block.body} == registry.public_modules()
