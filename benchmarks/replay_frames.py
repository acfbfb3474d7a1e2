"""The script time of one frame of the replay, in Chromium: ``python benchmarks/replay_frames.py``.

Each report is played for 600 frames of a sixtieth of a second, at four times the usual speed.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import market

CASES: dict[str, tuple[str, dict[str, object]]] = {
    "telemedicine": ("telemedicine", {"run.replications": 3}),
    "1,000 providers": (
        "network",
        {"market.online_rate": 2000, "policy.servers": 1000, "run.horizon": 20},
    ),
}
PLAY = """async (zoomed) => {
    const { replay } = document.querySelector(".replay"), times = [];
    replay.switchTo(replay.panes.at(-1));
    replay.seek(0.7 * replay.film.end);
    replay.zoom(zoomed);
    if (zoomed) replay.seek(replay.opening());
    for (let frame = 0; frame < 600; frame++) {
        await new Promise(requestAnimationFrame);
        const began = performance.now();
        replay.time += (4 * replay.pace) / 60;
        if (replay.time > replay.range[1]) replay.time = (replay.range[0] + replay.range[1]) / 2;
        replay.draw(1 / 60);
        times.push(performance.now() - began);
    }
    return times;
}"""


def main() -> None:
    """Print the median and the 99th percentile in milliseconds, for each market and view."""
    print("| Market | View | Median | 99th percentile |\n|---|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, (example, settings) in CASES.items():
            path = Path(folder, "report.html")
            path.write_text(market.run(market.load(example, settings)).to_html(), encoding="utf-8")
            page = browser.new_page(viewport={"width": 1280, "height": 900})
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-state=ready]")
            page.locator("#replay").scroll_into_view_if_needed()
            for view, zoomed in (("Flows", False), ("Customers", True)):
                median, slow = np.percentile(page.evaluate(PLAY, zoomed), [50, 99])
                print(f"| {name} | {view} | {median:.1f} ms | {slow:.1f} ms |")
            page.close()


if __name__ == "__main__":
    main()
