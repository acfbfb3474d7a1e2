import tomllib

import pytest
import tomli_w
from browser_support import PATIENCE, dashboard, visit
from page_support import AWKWARD, NAMES
from playwright.sync_api import expect

expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def address(browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("dashboard") / "awkward.toml"
    size = {"horizon": 500, "period": 1, "replications": 1, "engine": "agents"}
    path.write_text(tomli_w.dumps(AWKWARD | {"run": size}), encoding="utf-8")
    with dashboard(path) as found:
        yield found


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def pause(page):
    """Press Pause, and once more if that press fell on a refresh and was lost."""
    play = page.get_by_role("button", name="Play", exact=True)
    press(page, "Pause")
    try:
        expect(play).to_be_visible(timeout=20_000)
    except AssertionError:
        press(page, "Pause")
        expect(play).to_be_visible()


def downloaded(page, button):
    with page.expect_download() as download:
        press(page, button)
    return download.value.path().read_text(encoding="utf-8")


def test_a_visitor_plays_slides_errs_and_downloads(browser, address):
    with visit(browser, address, 1440) as page:
        clock, tiles = page.locator(".clock"), page.locator(".tiles")
        press(page, "Play")
        expect(page.locator("[data-testid=stVegaLiteChart] .mark-line").first).to_be_attached()
        pause(page)
        for name in NAMES:
            expect(page.locator(".sharers")).to_contain_text(name)
            expect(page.locator(".st-key-dials")).to_contain_text(f"Arrival rate ({name})")

        # Capacity is 60 + sqrt(140 / 5) = 65.29, so M/M/1 gives a delay of 1 / (65.29 - demand).
        expect(tiles).to_contain_text("theory says 0.189")
        page.get_by_role("slider").first.press("ArrowRight")
        expect(page.locator(".log")).to_contain_text("from 10 to 10.5")
        expect(tiles).to_contain_text("theory says 0.2087")

        press(page, "Reset")
        expect(clock).to_have_attribute("data-periods", "0")
        field = page.locator(".st-key-scenario-market-capacity_cost")
        field.locator("input").fill("-1")
        field.locator("input").press("Enter")
        beside = page.locator(".st-key-scenario-market-capacity_cost + div")
        expect(beside).to_have_text("market.capacity_cost: must be above 0, not -1.")
        press(page, "Step")
        expect(clock).to_have_attribute("data-periods", "1")
        expect(tiles.locator("dd").first).not_to_have_text("–")

        field.locator("input").fill("35")
        field.locator("input").press("Enter")
        expect(page.locator(".title")).to_contain_text("Share a capacity of 62 ")
        assert tomllib.loads(downloaded(page, "Download scenario"))["market"]["capacity_cost"] == 35
        assert "Share a capacity of 62 " in downloaded(page, "Download report")

        page.get_by_text("Compare two policies").click()
        expect(page.locator(".floor")).to_have_count(2)
        expect(page.locator("[data-testid=stException]")).to_have_count(0)
