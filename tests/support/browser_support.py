"""Headless Chromium, cut off from everything but the page under test."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

WIDE, NARROW = 1280, 390
PATIENCE = 120_000  # milliseconds; a busy machine is slow, and no test is about speed
_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")


@contextmanager
def chromium():
    """Yield a browser, or skip the test if none is installed."""
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path)
        yield browser
        browser.close()


@contextmanager
def visit(browser, address, width=WIDE, height=900, path=""):
    """Yield the page at an address. Any error, dialog or request elsewhere fails the test."""
    faults = []

    def gate(route):
        if route.request.url.startswith((address, "blob:", "data:")):
            route.continue_()
        else:
            faults.append(f"request to {route.request.url}")
            route.abort()

    with browser.new_context(viewport={"width": width, "height": height}) as context:
        context.set_default_timeout(PATIENCE)
        context.route("**/*", gate)
        page = context.new_page()
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(address + path)
        yield page
    assert faults == []


@contextmanager
def drawn_report(browser, path, width=WIDE, *, unfold=True):
    """Yield a report's page, having checked that each chart drew marks and that the page fits."""
    with visit(browser, Path(path).resolve().as_uri(), width) as page:
        if page.locator("figure").count():
            page.wait_for_selector("body[data-state=ready]")
        empty = page.eval_on_selector_all(
            "figure",
            "all => all.filter(each => !each.querySelector('.role-mark > *'))"
            ".map(each => each.dataset.name)",
        )
        assert empty == []
        if unfold:
            page.eval_on_selector_all(".fold", "all => all.forEach(each => each.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        yield page


def click(locator):
    """Click the one match. While Streamlit redraws a page, an old copy may still be on it."""
    expect(locator).to_have_count(1, timeout=PATIENCE)
    locator.click()


def press(page, name):
    click(page.get_by_role("button", name=name, exact=True))


def downloaded(page, button):
    """Return the text of the file that a button of the dashboard gives."""
    with page.expect_download() as download:
        press(page, button)
    return download.value.path().read_text(encoding="utf-8")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def dashboard(scenario, home=None):
    """Yield the address of ``market app``, which stores its work under ``home`` or nowhere."""
    port = free_port()
    command = [sys.executable, "-m", "market", "app", str(scenario), "--port", str(port)]
    with tempfile.TemporaryDirectory() as spare:
        folders = dict.fromkeys(("XDG_CONFIG_HOME", "APPDATA"), str(home or spare))
        with _started(command, os.environ | folders, port) as address:
            yield address


@contextmanager
def _started(command, environment, port):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            address = f"http://127.0.0.1:{port}"
            assert address in process.stdout.readline()
            yield address
        finally:
            process.terminate()
            process.stdout.read()  # which ends only when the server has gone too
