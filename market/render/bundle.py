"""The Vega libraries as one script, which lets a page draw its charts with no network."""

import contextlib
import functools
import subprocess
import sys
from importlib import metadata
from pathlib import Path

from analytics.errors import InputError
from market.base.atomic import replace_file

_CACHE = Path(__file__).with_name("__pycache__")
_END = "\n// end of bundle\n"


@functools.cache
def vega_bundle() -> str:
    """Return the script. Bundling takes two seconds, so it is kept where Python keeps bytecode."""
    versions = "-".join(map(metadata.version, ("altair", "vl-convert-python")))
    path = _CACHE / f"vega-{versions}.js"
    with contextlib.suppress(OSError, UnicodeError):
        if (kept := path.read_text(encoding="utf-8")).endswith(_END):
            return kept
    script = _bundled() + _END
    with contextlib.suppress(OSError, InputError):  # a read-only installation bundles each time
        replace_file(path, script.encode())
    return script


def _bundled() -> str:
    """Bundle in another process, since vl-convert aborts its process under a limit on memory."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("bundler.py"))]
    ending = subprocess.run(command, capture_output=True, check=False)
    if ending.returncode:
        said = ending.stderr.decode(errors="replace").partition("==== C stack trace")[0]
        lines = list(filter(None, (line.strip("# ") for line in said.splitlines())))
        raise RuntimeError(
            f"vl-convert ended with status {ending.returncode}: {''.join(lines[-1:])}"
        )
    return ending.stdout.decode()
