"""The command line loads only what it uses, and what it puts off still works."""

import subprocess
import sys

from market.base.imports import defer


def printed(code, folder):
    ending = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=folder
    )
    assert not ending.stderr
    return ending.stdout.split()


def test_a_deferred_package_runs_once_when_one_of_its_own_names_is_used(
    tmp_path, monkeypatch, capsys
):
    package = tmp_path / "put_off"
    package.mkdir()
    (package / "__init__.py").write_text("print('whole')\nfrom put_off.part import size\n")
    (package / "part.py").write_text("size = 3\n")
    monkeypatch.syspath_prepend(tmp_path)
    defer("put_off", but=["put_off.part"])
    defer("no_such_package")
    import put_off.part

    assert (put_off.part.size, capsys.readouterr().out) == (3, "")
    assert (put_off.size, hasattr(put_off, "other")) == (3, False)
    assert capsys.readouterr().out == "whole\n"


def test_another_module_of_a_deferred_package_finds_the_package_whole(tmp_path):
    package = tmp_path / "circular"
    package.mkdir()
    (package / "__init__.py").write_text("LEVEL = 1\nfrom circular.part import *\n")
    (package / "part.py").write_text("from circular import LEVEL\nsize = LEVEL + 2\n")
    code = """
from market.base.imports import defer
defer("circular")
import circular.part
print(circular.size)
"""
    assert printed(code, tmp_path) == ["3"]


def test_threads_that_use_a_deferred_package_at_once_all_find_it_whole(tmp_path):
    package = tmp_path / "slow"
    package.mkdir()
    (package / "__init__.py").write_text("import time\nprint('once')\ntime.sleep(0.2)\nsize = 3\n")
    code = """
from concurrent.futures import ThreadPoolExecutor
from market.base.imports import defer
defer("slow")
import slow
print(*ThreadPoolExecutor(3).map(lambda _: slow.size, range(3)))
"""
    assert printed(code, tmp_path) == ["once", "3", "3", "3"]


def test_simulating_needs_neither_results_nor_the_rest_of_mesa_which_comes_when_asked(tmp_path):
    code = """
import sys
from market.base.imports import importing
with importing():
    import market.cli.console, market.commands.run, market.kinds.marketplace
print(*[each in sys.modules for each in ("market.results.run", "networkx", "scipy.optimize")])
print("inv" in vars(sys.modules["scipy.linalg"]))
import mesa, scipy.linalg
print(scipy.linalg.inv([[4]])[0, 0], scipy.linalg.lapack.__name__)
print(mesa.Model is sys.modules["mesa.model"].Model, mesa.DataCollector.__name__)
"""
    whole = ["0.25", "scipy.linalg.lapack", "True", "DataCollector"]
    assert printed(code, tmp_path) == ["False"] * 4 + whole


def test_a_mesa_that_cannot_be_deferred_is_imported_whole(tmp_path):
    package = tmp_path / "mesa"
    package.mkdir()
    (package / "__init__.py").write_text("LEVEL = 1\nfrom mesa.model import Model\n")
    (package / "model.py").write_text("from mesa import LEVEL\nclass Model: ...\n")
    code = """
from market.base.imports import importing
with importing():
    from mesa import Model
print(Model.__module__)
"""
    assert printed(code, tmp_path) == ["mesa.model"]
