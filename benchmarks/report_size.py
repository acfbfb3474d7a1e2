"""How large a report is, and how long it takes to build and to draw, for very large runs."""

from __future__ import annotations

import shutil
import statistics
import tempfile
import time
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

import market
from market.commands.run.result import Run

ROUNDS = 3
FIRMS = [
    {"name": f"Firm {n}", "arrival_rate": 1 + n % 7, "delay_cost": 1 + n % 5} for n in range(1000)
]
CASES: dict[str, tuple[str | dict[str, object], dict[str, object]]] = {
    "The network example": ("network", {}),
    "10^8 customers": ("network", {"run.horizon": 85_000}),
    "10,000 periods, with learners": (
        "tandem",
        {"adapt.joiners": "learn", "run.horizon": 1e6, "run.period": 100, "run.replications": 3},
    ),
    "1,000 servers": (
        "network",
        {"market.online_rate": 2000, "policy.servers": 1000, "run.horizon": 50},
    ),
    "1,000 firms": (
        {"kind": "pooling", "market": {"capacity_cost": 5, "firms": FIRMS}},
        {"run.horizon": 50},
    ),
    "The telemedicine example": ("telemedicine", {"run.replications": 3}),
}


def drawing_time(browser: Browser, path: Path) -> float:
    """Return the seconds from opening a page, in a fresh context, until its last chart is drawn."""
    with browser.new_context(viewport={"width": 1280, "height": 900}, offline=True) as context:
        page = context.new_page()
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-state=ready]")
        return float(page.evaluate("performance.getEntriesByName('ready')[0].startTime")) / 1000


def measure(browser: Browser, result: Run, path: Path) -> str:
    """Return the cells of one row of the table."""
    result.to_html()  # imports
    start = time.process_time()
    html = result.to_html()
    building = time.process_time() - start
    size = path.write_bytes(html.encode()) / 1e6
    drawing = statistics.median(drawing_time(browser, path) for _ in range(ROUNDS))
    charts = html.count("<figure ")
    return f"{result.customers:,} | {charts} | {size:.2f} MB | {building:.2f} s | {drawing:.2f} s"


def main() -> None:
    """Print a Markdown table."""
    results = {name: market.run(market.load(*case)) for name, case in CASES.items()}
    print("| Run | Simulated customers | Charts | Size | Built in | Drawn in |")
    print("|---|--:|--:|--:|--:|--:|")
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as folder:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, result in results.items():
            print(f"| {name} | {measure(browser, result, Path(folder, 'report.html'))} |")


if __name__ == "__main__":
    main()
