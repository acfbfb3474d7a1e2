"""The process that runs Streamlit. It reads what to open from the first line of its input."""

from __future__ import annotations

import json
import os
import sys
import threading
from pathlib import Path
from typing import Any

from analytics.charts.theme import BLUE, INK
from market import limits
from market.dashboard.launch import ADDRESS

OPENING: dict[str, Any] = {}

# These go on the command line, where they outrank the user's own Streamlit settings.
_OPTIONS = {
    "server.address": ADDRESS,
    "server.headless": "true",  # which also keeps it from asking for an e-mail address
    "server.baseUrlPath": "",
    "server.enableCORS": "true",
    "server.enableXsrfProtection": "true",
    "server.fileWatcherType": "none",
    "server.maxUploadSize": limits.SCENARIO_BYTES // 2**20,
    "browser.gatherUsageStats": "false",
    "global.developmentMode": "false",
    "runner.fastReruns": "false",  # two runs of the page must never step one model at once
    "runner.magicEnabled": "false",
    "client.toolbarMode": "minimal",
    "logger.level": "error",
    "logger.hideWelcomeMessage": "true",
    "theme.base": "light",
    "theme.primaryColor": BLUE,
    "theme.textColor": INK,
    "theme.baseFontSize": 15,
}


def serve() -> None:
    """Run the dashboard until the input is closed."""
    from streamlit.web import cli

    OPENING.update(json.loads(sys.stdin.readline()))
    threading.Thread(target=_end_with_input, daemon=True).start()
    options = [f"--{name}={value}" for name, value in _OPTIONS.items()]
    known = {flag for option in cli.main.commands["run"].params for flag in option.opts}
    if "--server.allowedHosts" in known:  # older releases lack it
        options += [f"--server.allowedHosts={host}" for host in (ADDRESS, "localhost")]
    script = Path(__file__).with_name("script.py")
    cli.main(["run", str(script), f"--server.port={OPENING['port']}", *options])


def _end_with_input() -> None:
    while os.read(sys.stdin.fileno(), 1024):
        pass
    os._exit(0)
