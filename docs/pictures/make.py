"""Make the README's pictures: python docs/pictures/make.py [report map loops dashboard].

It needs the app and test extras.
"""

from __future__ import annotations

import io
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from PIL import Image
from playwright.sync_api import Browser, Page

import market
from market.scenario.scenario import Source

HERE = Path(__file__).parent
sys.path.append(str(HERE.parents[1] / "tests" / "support"))

from browser_support import chromium, dashboard, drawn_report, visit  # noqa: E402


def save(page: Page, name: str, height: int) -> None:
    """Store the top of a page in 256 colours, which keeps the file small."""
    size = page.viewport_size
    assert size is not None
    shot = page.screenshot(
        full_page=True, clip={"x": 0, "y": 0, "width": size["width"], "height": height}
    )
    picture = Image.open(io.BytesIO(shot)).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2).save(HERE / name, optimize=True)


@contextmanager
def report_of(browser: Browser, scenario: Source, width: int) -> Iterator[Page]:
    """Run a scenario, and yield its report."""
    with tempfile.TemporaryDirectory() as folder:
        market.run(scenario, out=Path(folder, "run"))
        with drawn_report(browser, Path(folder, "run", "report.html"), width) as page:
            yield page


def report_picture(browser: Browser) -> None:
    """Show the answer and the map for the network example."""
    with report_of(browser, "network", 1180) as page:
        box = page.locator("#replay").bounding_box()
        assert box is not None
        save(page, "report.png", round(box["y"] + box["height"] + 10))


def animate(page: Page, name: str, frames: int, step: str) -> None:
    """Store the player as a GIF of ten frames a second. The script ``step`` moves it on."""
    shots = []
    for _ in range(frames):
        page.evaluate(
            f"() => {{ const {{ replay }} = document.querySelector('.replay'); {step}; "
            "replay.draw(1 / 10); }"
        )
        shots.append(Image.open(io.BytesIO(page.locator(".replay").screenshot())).convert("RGB"))
    palette = shots[-1].quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=2)
    first, *rest = (each.quantize(palette=palette, dither=Image.Dither.NONE) for each in shots)
    first.save(HERE / name, save_all=True, append_images=rest, duration=100, loop=0)


def map_picture(browser: Browser) -> None:
    """Show six seconds of the telemedicine example's replay."""
    with report_of(browser, market.load("telemedicine", {"run.replications": 4}), 1000) as page:
        page.get_by_role("button", name="Map", exact=True).click()
        page.evaluate("document.querySelector('.replay').replay.seek(200)")
        page.get_by_role("button", name="Show customers").click()
        animate(page, "map.gif", 60, "replay.time += replay.pace / 10")


def loops_picture(browser: Browser) -> None:
    """Show the launch from its start until it has paid back."""
    with report_of(browser, market.load("launch", {"run.replications": 4}), 1100) as page:
        animate(page, "loops.gif", 80, "replay.time += 2")


def dashboard_picture(browser: Browser) -> None:
    """Show the demand shock just after the operator has recruited."""
    with dashboard("demand-shock") as address, visit(browser, address, 1440, 1000) as page:
        for period in range(1, 39):
            page.get_by_role("button", name="Step").click()
            page.wait_for_selector(f".clock[data-periods='{period}']")
        page.mouse.move(0, 0)
        page.wait_for_timeout(2000)  # for the charts to catch up
        save(page, "dashboard.png", 960)


PICTURES = {
    "report": report_picture,
    "map": map_picture,
    "loops": loops_picture,
    "dashboard": dashboard_picture,
}

if __name__ == "__main__":
    with chromium() as opened:
        for chosen in sys.argv[1:] or PICTURES:
            PICTURES[chosen](opened)
