"""The Vega libraries as one script, which lets a page draw its charts with no network."""

import contextlib
import functools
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
    import altair as alt
    import vl_convert

    release = "_".join(alt.SCHEMA_VERSION.split(".")[:2])
    # Altair may be ahead of vl-convert, whose newest Vega-Lite then draws the same charts.
    known = release.removeprefix("v").replace("_", ".") in vl_convert.get_vegalite_versions()
    version = release if known else None
    script = vl_convert.javascript_bundle(vl_version=version) + _END  # type: ignore[call-arg]
    with contextlib.suppress(OSError, InputError):  # a read-only installation bundles each time
        replace_file(path, script.encode())
    return script
