"""A fingerprint changes with whatever changes a rule's answers, and with nothing else."""

import os
import subprocess
import sys
from types import ModuleType

import pytest

from market.base.fingerprint import fingerprint

NOTEBOOK = """
import functools, math, threading
import numpy as np

LEVELS, TABLE, NAMES, UNUSED = [1, 2], np.array([0.5, 1.5]), {"east", "west", "north"}, 7
LOCK = threading.Lock()

class Tariff:
    rate = 3
    def __init__(self, fee):
        self.fee = fee
    @property
    def total(self):
        return self.fee * self.rate

@functools.cache
def helper(n):
    return helper(n - 1) + 10 if n else 0

def make(cap):
    tariff = Tariff(20)
    def price(present, now, slope=0.25):
        assert LOCK and "east" in NAMES
        return min(cap, sum(x for x in LEVELS) + TABLE[0] + helper(2) + math.sqrt(tariff.total))
    return price

rule = make(99)
"""


def of(source, **names):
    namespace = {"__name__": "__main__", **names}
    exec(source, namespace)
    return fingerprint(namespace["rule"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("min(", "max("),
        ("slope=0.25", "slope=0.5"),
        ("make(99)", "make(98)"),
        ("[1, 2]", "[1, 3]"),
        ("0.5, 1.5", "0.5, 2.5"),
        ('"north"', '"south"'),
        ("+ 10", "+ 11"),
        ("math.sqrt", "math.log"),
        ("Tariff(20)", "Tariff(21)"),
        ("rate = 3", "rate = 4"),
        ("fee * self", "fee + self"),
    ],
)
def test_it_changes_with_the_code_a_helper_or_a_value(old, new):
    assert of(NOTEBOOK.replace(old, new)) != of(NOTEBOOK)


def test_comments_lines_and_unused_values_do_not_count():
    assert of("# a note\n\n" + NOTEBOOK.replace(", 7\n", ", 8\n")) == of(NOTEBOOK)


def test_a_global_that_is_named_like_an_attribute_does_not_count():
    assert of(NOTEBOOK, total=1) == of(NOTEBOOK, total=2)


def test_a_long_chain_of_objects_has_one():
    source = "chain = None\nfor _ in range(5000): chain = [chain]\nrule = lambda: chain"
    assert len(of(source)) == 12


def test_it_follows_a_helper_into_the_users_module():
    def with_helper(text):
        module = ModuleType("helpers")
        exec(text, vars(module))
        return of("def rule(present): return helpers.cap() > present", helpers=module)

    assert with_helper("def cap(): return 3") == with_helper("def cap(): return 3\nother = 1")
    assert with_helper("def cap(): return 3") != with_helper("def cap(): return 4")


def test_it_is_the_same_in_a_new_process():
    script = (
        f"{NOTEBOOK}\nfrom market.base.fingerprint import fingerprint\nprint(fingerprint(rule))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == of(NOTEBOOK)
