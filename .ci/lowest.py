"""Install exactly the lower bounds of pyproject.toml in .venv-lowest, and run the commands there.

Indirect dependencies take their newest versions, as they do for a user.
"""

import contextlib
import gzip
import http.client
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv-lowest"
PYTHON = VENV / "bin" / "python"
EXTRAS = ("app", "cluster")
SHORT = "--set run.horizon=60 --set run.replications=3 --workers 1"

# Each of these must store a folder with a report.
STORING = (
    "solve mine.toml",
    f"run mine.toml --records {SHORT}",
    f"run demand-shock --set run.engine=agents {SHORT}",
    f"sweep network --vary actual.online_rate=8:12:4 {SHORT} --workers 2",
    f"stress network --set stress.samples=8 --set stress.customers=1000 {SHORT}",
    f"optimize admission {SHORT}",
    "fit sample-log --servers 4 -o fitted.toml",
    "fit sample-history --growth -o grown.toml",
)

CLUSTER = """
import distributed, market
with distributed.LocalCluster(
    n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=False,
    protocol="tcp://",
) as cluster:
    short = market.load("network", {"run.horizon": 60, "run.replications": 3})
    swept = market.sweep(short, {"run.seed": [1, 2]}, scheduler=cluster.scheduler_address)
assert list(swept.table["status"]) == ["ok", "ok"], swept.table
"""

DASHBOARD_PAGE = """
import market
from market.dashboard import server
from market.scenario.scenario import written
from streamlit.testing.v1 import AppTest
server.OPENING.update(name="network", document=written(market.load("network")))
page = AppTest.from_file(server.__file__.replace("server.py", "script.py"), default_timeout=300)
next(each for each in page.run().button if each.label == "Step").click().run()
assert not page.exception, page.exception
"""


def lowest_pins() -> list[str]:
    """Return ``name==version`` for each requirement. One with no lower bound is an error."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = project["dependencies"]
    for extra in EXTRAS:
        requirements += project["optional-dependencies"][extra]
    pins = {}
    for requirement in requirements:
        name = re.split(r"[^\w.-]", requirement)[0]
        if bound := re.search(r">=\s*([\w.]+)", requirement.partition(";")[0]):
            pins[name] = f"{name}=={bound[1]}"
        elif name not in pins:
            sys.exit(f"pyproject.toml: {requirement} has no lower bound. Give it one with >=.")
    return list(pins.values())


def install() -> None:
    """Create the environment afresh, so that nothing from an earlier one hides a fault."""
    subprocess.run([sys.executable, "-m", "venv", "--clear", VENV], check=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    project = f"{ROOT}[{','.join(EXTRAS)}]"
    wanted = [*lowest_pins(), "hypothesis", "openpyxl", "pytest", "-e", project]
    subprocess.run([*pip, "--only-binary=:all:", "--no-compile", *wanted], check=True)


def market(arguments: str, status: int = 0) -> str:
    """Run a command and return its output. Another status, or a traceback, ends the check."""
    print(f"market {arguments}", flush=True)
    command = [PYTHON, "-m", "market", *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=900)
    if done.returncode != status or "Traceback" in done.stderr:
        sys.exit(f"It ended with status {done.returncode}.\n{done.stdout}{done.stderr}")
    return done.stdout


def check_commands() -> None:
    """Run the main commands, and build each one's report again from its folder."""
    market("run --help")
    market("run", status=2)  # a missing argument
    market("new marketplace -o mine.toml")
    for number, arguments in enumerate(STORING):
        folder = f"stored-{number}"
        result = json.loads(market(f"{arguments} --out {folder} --json"))
        market(f"report {folder} -o again.html")  # which fails if a chart cannot be drawn
        if not Path(folder, "report.html").is_file():
            sys.exit(f"It stored no report: {result['summary']}")
        for table in Path(folder).glob("*.csv"):
            if re.search(r"\b\w+Error: ", table.read_text(encoding="utf-8")):
                sys.exit(f"A case failed with an exception: see {table.name}.")
    market("solve fitted.toml")


def check_readers() -> None:
    """Run the tests that read each format of table, which the sample log alone does not reach."""
    options = ["-q", "-W", "ignore::DeprecationWarning", "-p", "no:cacheprovider"]
    subprocess.run([PYTHON, "-m", "pytest", *options, "tests/market/readers"], cwd=ROOT, check=True)


def check_extras() -> None:
    """Sweep on a Dask cluster, and step the dashboard's page."""
    for name, script in (("Dask", CLUSTER), ("The dashboard", DASHBOARD_PAGE)):
        print(name, flush=True)
        subprocess.run([PYTHON, "-c", script], check=True, timeout=900)


def fetch(port: int, path: str) -> bytes:
    """Return a file from the dashboard, asking for compression as a browser does."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as server:
        server.request("GET", path, headers={"Accept-Encoding": "gzip"})
        reply = server.getresponse()
        if reply.status != 200:
            sys.exit(f"The dashboard answers {path} with status {reply.status}.")
        body = reply.read()
        return gzip.decompress(body) if reply.getheader("Content-Encoding") == "gzip" else body


def check_server() -> None:
    """Start the dashboard, and fetch its page with the scripts, styles and icon that it names."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [PYTHON, "-m", "market", "app", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as app:
        try:
            if not app.stdout or f":{port}" not in app.stdout.readline():
                sys.exit("The dashboard's server did not start.")
            paths = re.findall(r'"\.(/[^"]+)"', fetch(port, "/").decode())
            if not paths or not all(fetch(port, path) for path in paths):
                sys.exit("The dashboard's page lacks its scripts.")
        finally:
            app.terminate()


def main() -> None:
    """Install, and check in a temporary folder."""
    start = time.monotonic()
    install()
    os.environ["NUMBA_CACHE_DIR"] = str(VENV / "numba")  # or this Numba replaces the usual kernel
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        check_commands()
        check_readers()
        check_extras()
        check_server()
    print(f"The lowest versions work ({time.monotonic() - start:.0f} s): {' '.join(lowest_pins())}")


if __name__ == "__main__":
    main()
