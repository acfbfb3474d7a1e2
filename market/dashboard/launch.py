"""Starting the dashboard, and stopping it."""

import contextlib
import json
import os
import re
import socket
import subprocess
import sys
import time
import webbrowser
from collections.abc import Iterator
from datetime import datetime
from importlib import metadata, util
from pathlib import Path

from analytics.errors import InputError
from market.dashboard import store
from market.scenario.scenario import Source, load, written

ADDRESS = "127.0.0.1"
_USUAL_PORTS = range(8501, 8551)
_EARLIER = 3  # pieces of work that are offered at the start
# The host check came in 1.61.0, which cannot serve images with newer releases of Starlette.
_LEAST_STREAMLIT = (1, 62)


def app(scenario: Source = "network", *, port: int | None = None) -> None:
    """Serve the dashboard to this computer alone, until Ctrl-C.

    Args:
        scenario: What it opens with: anything that `load` takes.
        port: By default the first that is free from 8501.

    Raises:
        InputError: If Streamlit is missing or old, the scenario is bad, or the port is taken.
    """
    _check_streamlit()
    opening, port = load(scenario), _free_port(port)
    request = {"name": opening.name, "document": written(opening), "port": port}
    with _server() as server, contextlib.suppress(KeyboardInterrupt):
        assert server.stdin is not None
        with contextlib.suppress(BrokenPipeError), server.stdin:
            json.dump(request, server.stdin)
        while server.poll() is None and not _answers(port):
            time.sleep(0.1)
        if server.poll() is None:
            _announce(f"http://{ADDRESS}:{port}")
        if server.wait() > 0:
            raise InputError("The dashboard's server has stopped. Its own message is above.")


def _check_streamlit() -> None:
    installed = metadata.version("streamlit") if util.find_spec("streamlit") else ""
    if tuple(map(int, re.findall(r"\d+", installed)[:2])) < _LEAST_STREAMLIT:
        raise InputError(
            f"The dashboard needs Streamlit {'.'.join(map(str, _LEAST_STREAMLIT))} or later. "
            'In the project\'s folder, run: pip install ".[app]"'
        )


def python_command(module: str, call: str) -> list[str]:
    """Return the command that makes a call in one of this package's modules."""
    start = f"import sys; sys.path.append(sys.argv[1]); import {module}; {module}.{call}"
    # -P keeps a market.py or agents.py in the user's folder from standing in for the packages.
    return [sys.executable, "-P", "-c", start, str(Path(__file__).parents[2])]


@contextlib.contextmanager
def _server() -> Iterator[subprocess.Popen[str]]:
    """Start a server that ends with the block, or with this process however that ends.

    The server connects to a socket that is held here, and exits when the system closes it.
    Nothing is accepted or sent on that socket.
    """
    with socket.create_server((ADDRESS, 0)) as held:
        command = python_command("market.dashboard.server", f"serve({held.getsockname()[1]})")
        # In a session of its own it misses Ctrl-C, which Streamlit may answer with a traceback.
        server = subprocess.Popen(command, stdin=subprocess.PIPE, text=True, start_new_session=True)
        with server, held:  # the socket is closed first, and then the server is waited for
            yield server


def _announce(address: str) -> None:
    lines = [f"The dashboard is at {address}. Ctrl-C stops it."]
    # Only here, and not on the page, which every user of this computer can open.
    for token, path in list(store.stored(store.usual_folder()).items())[:_EARLIER]:
        saved = datetime.fromtimestamp(path.stat().st_mtime)
        lines.append(f"Your work of {saved.day} {saved:%b, %H:%M}: {address}/?work={token}")
    print("\n".join(lines), flush=True)
    on_a_desktop = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    if sys.stdout.isatty() and on_a_desktop:
        webbrowser.open(address)


def _answers(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((ADDRESS, port)) == 0


def _refusal(port: int) -> str | None:
    """Return why a port cannot be used, if it cannot."""
    with socket.socket() as probe:
        if os.name == "posix":  # a port that was only just given up is free
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((ADDRESS, port))
        except PermissionError:
            return "you may not use it"
        except OSError:
            return "it is in use"
    return None


def _free_port(port: int | None) -> int:
    if port is None:
        return next((each for each in _USUAL_PORTS if not _refusal(each)), 0) or _free_port(8501)
    if type(port) is not int or not 1 <= port <= 65535:
        raise InputError(f"port {port}: it must be a whole number from 1 to 65535.")
    if why := _refusal(port):
        raise InputError(f"port {port}: {why}. Choose another with --port.")
    return port
