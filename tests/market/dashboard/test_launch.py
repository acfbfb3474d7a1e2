import http.client
import socket
import subprocess
import tomllib
from pathlib import Path

import pytest
from scenario_support import COMMAND

import market
from market.dashboard import launch


def handshake(port, host):
    """Return the status with which the dashboard answers a browser that calls it ``host``."""
    headers = {
        "Host": f"{host}:{port}",
        "Origin": f"http://{host}:{port}",
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
    }
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    try:
        connection.request("GET", "/_stcore/stream", headers=headers)
        return connection.getresponse().status
    finally:
        connection.close()


def test_the_server_answers_to_its_own_names_alone_and_ends_when_the_launcher_is_killed():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen([*COMMAND, "app", "--port", str(port)], stdout=subprocess.PIPE) as app:
        try:
            assert str(port).encode() in app.stdout.readline()
            statuses = [handshake(port, host) for host in ("localhost", "other.invalid")]
        finally:
            app.kill()
        app.communicate(timeout=120)  # the server shares this output, so it has ended too
    assert statuses == [101, 403]


def test_a_streamlit_without_the_host_check_is_refused(monkeypatch):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    least = project["optional-dependencies"]["app"][0].removeprefix("streamlit>=")
    monkeypatch.setattr(launch.metadata, "version", lambda name: "1.60.0")
    with pytest.raises(market.InputError, match=f"Streamlit {least} or later"):
        market.app()
