"""A program that prints the Vega libraries as one script."""

import sys

import altair as alt
import vl_convert

if __name__ == "__main__":
    release = "_".join(alt.SCHEMA_VERSION.split(".")[:2])
    # Altair may be ahead of vl-convert, whose newest Vega-Lite then draws the same charts.
    known = release.removeprefix("v").replace("_", ".") in vl_convert.get_vegalite_versions()
    version = release if known else None
    script = vl_convert.javascript_bundle(vl_version=version)  # type: ignore[call-arg]
    sys.stdout.buffer.write(script.encode())
