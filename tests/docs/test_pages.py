"""The manual stays true: its blocks run, its links lead somewhere, and its reference is current.

A page's ``bash`` and ``python`` blocks run in order in an empty folder. A ``toml`` block that
begins with ``# file: NAME`` is written there first. Set-up commands are marked ``sh``, and not run.
"""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = {
    str(path.relative_to(ROOT)): path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
OWN_RULE = "docs/guides/own-policy.md"


def blocks(page):
    return re.findall(
        r"^```(bash|python|toml)\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S
    )


def carry_out(page, folder):
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    }
    script, printed = "", ""
    for language, text in blocks(page):
        if language == "toml":
            if named := re.match(r"# file: (\S+)", text):
                (folder / named[1]).write_text(text, "utf-8")
            continue
        command = ["bash", "-eo", "pipefail", "-c", text]
        if language == "python":  # a block may use what the ones before it defined
            command = [sys.executable, "-c", script := text if "import " in text else script + text]
        ending = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True
        )
        assert ending.returncode == 0, f"{text}\n{ending.stderr}"
        assert "Warning" not in ending.stderr
        printed += ending.stdout
    return printed


@pytest.mark.docs
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page) and page != OWN_RULE])
def test_the_commands_and_code_of_a_page_run(page, tmp_path):
    carry_out(page, tmp_path)


@pytest.mark.docs
def test_the_guide_to_your_own_rule_runs_as_a_notebook_would_run_it(tmp_path):
    """Each block is a cell, so the rule has no source file, and there is no ``__main__`` guard."""
    cells = [text for _, text in blocks(OWN_RULE)]
    cells.append("assert best.gain['ci_low'] > 0 and compared.table['name'][1] == 'surge'")
    notebook = f"for cell in {cells!r}: exec(compile(cell, '<cell>', 'exec'))"
    ending = subprocess.run(
        [sys.executable, "-c", notebook], cwd=tmp_path, capture_output=True, text=True
    )
    assert (ending.returncode, ending.stderr) == (0, "")
    assert ending.stdout.count('your price rule "surge"') >= 3  # run, optimize and stress


@pytest.mark.parametrize("page", PAGES)
def test_every_link_leads_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", PAGES[page].read_text("utf-8"))
    assert [each for each in targets if not (PAGES[page].parent / each).exists()] == []


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text("utf-8")
    assert [page for page in list(PAGES)[1:] if f"({page})" not in readme] == []


def test_the_reference_is_what_the_code_says():
    for file, text in runpy.run_path(str(ROOT / "docs/reference/make.py"))["pages"]().items():
        assert (ROOT / "docs/reference" / file).read_text("utf-8") == text, "Run make reference."
