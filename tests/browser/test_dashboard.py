import json
import re
import subprocess
import sys
import tomllib

import pytest
import tomli_w
from browser_support import PATIENCE, click, dashboard, downloaded, press, visit
from page_support import AWKWARD, NAMES
from playwright.sync_api import expect

from market.scenario.scenario import EXAMPLES
from runs import sample_log

expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def address(browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("dashboard") / "awkward.toml"
    size = {"horizon": 500, "period": 1, "replications": 1, "engine": "agents"}
    path.write_text(tomli_w.dumps(AWKWARD | {"run": size}), encoding="utf-8")
    with dashboard(path) as found:
        yield found


@pytest.mark.slow
def test_a_visitor_plays_slides_errs_and_downloads(browser, address):
    with visit(browser, address, 1440) as page:
        clock, tiles = page.locator(".clock"), page.locator(".tiles")
        press(page, "Play")
        expect(page.locator("[data-testid=stVegaLiteChart] .mark-line").first).to_be_attached()
        press(page, "Pause")
        expect(page.get_by_role("button", name="Play", exact=True)).to_be_visible()
        for name in NAMES:
            assert name in page.locator(".replay canvas").get_attribute("aria-label")
            expect(page.locator(".controls")).to_contain_text(name)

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
        expect(beside).to_contain_text("be above 0, not -1.")
        press(page, "Step")
        expect(clock).to_have_attribute("data-periods", "1")
        expect(tiles.locator("dd").first).not_to_have_text("–")

        field.locator("input").fill("35")
        field.locator("input").press("Enter")
        expect(page.locator("header.title")).to_contain_text("Share a capacity of 62 ")
        assert tomllib.loads(downloaded(page, "Download scenario"))["market"]["capacity_cost"] == 35
        assert "a capacity of 62 " in downloaded(page, "Download report")

        click(page.get_by_text("Compare two policies"))
        expect(page.locator(".replay")).to_have_count(2)
        expect(page.locator("[data-testid=stException]")).to_have_count(0)


def type_in(page, key, text):
    field = page.locator(f"[class*='st-key-scenario-{key}'] input").first
    field.fill(text)
    field.press("Enter")


def finding(page, title):
    """Wait for the answer with that title. Until it comes, the first on the page is an old one."""
    result = page.locator(".result.finding:visible", has=page.locator("small", has_text=title))
    return result.locator("p").inner_text()


@pytest.mark.slow
def test_a_market_is_built_planned_reloaded_and_saved_with_no_toml(browser, address, tmp_path):
    with visit(browser, address, 1440) as page:
        press(page, "New market")
        expect(page.locator("header.title")).to_contain_text("My market")
        type_in(page, "market-streams-1-patience", "0.5")
        type_in(page, "market-streams-1-price", "20")
        type_in(page, "market-facilities-2-server_cost", "15")
        press(page, "Add a step")
        type_in(page, "market-streams-4-name", "tests")
        the_map = page.locator(".replay canvas")
        expect(the_map).to_have_attribute("aria-label", re.compile("customers, tests"))
        click(page.get_by_text("Changes over time"))
        press(page, "Add growth")
        expect(page.get_by_text("as the scenario expects it")).to_be_visible()
        click(page.get_by_text("Quick look"))
        expect(page.get_by_role("switch", name="Quick look")).to_be_checked()
        press(page, "Plan")
        planned = finding(page, "Plan")

        page.reload()
        assert finding(page, "Plan") == planned
        type_in(page, "market-streams-1-name", "walk-ins")
        expect(page.locator(".result")).to_contain_text("Out of date")
        press(page, "Use this plan")
        expect(page.get_by_role("button", name="Use this plan")).to_be_disabled()
        (tmp_path / "mine.toml").write_text(downloaded(page, "Download scenario"), encoding="utf-8")

    saved = tomllib.loads((tmp_path / "mine.toml").read_text(encoding="utf-8"))
    first = saved["market"]["streams"][0]
    assert (first["name"], first["onward"]) == ("walk-ins", {"tests": 0.5})
    command = [sys.executable, "-m", "market", "run", "mine.toml", "--json"]
    ran = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout)
    promised = float(re.search(r"\$([\d.]+) per hour", planned)[1])
    assert ran["metrics"]["profit"]["mean"] == pytest.approx(promised, rel=0.05)  # other sizes
    staff = [period["servers.desk"] for period in ran["timeline"]]
    assert staff[-1] > staff[0]


@pytest.mark.slow
def test_a_history_is_uploaded_and_its_growth_played(browser, address):
    with visit(browser, address, 1440) as page:
        page.get_by_text("or a history").click()
        history = EXAMPLES / "sample-history.csv"
        page.locator(".st-key-log input[type=file]").set_input_files(history)
        page.locator(".st-key-log-growth").get_by_text("Growth").click()
        expect(page.locator(".st-key-log-growth-holdout")).to_be_visible()
        press(page, "Fit")
        assert "beats the naive forecast" in finding(page, "The fitted log")
        expect(page.locator("header.title")).to_contain_text("sample-history")
        press(page, "Step")
        expect(page.locator(".clock")).to_have_attribute("data-periods", "1")
        assert (
            "growth.churn"
            in tomllib.loads(downloaded(page, "Download scenario"))["stress"]["draws"]
        )


@pytest.mark.slow
def test_a_log_is_uploaded_fitted_and_stressed(browser, address):
    with visit(browser, address, 1440) as page:
        click(page.get_by_text("Or a log of your customers"))
        log = {
            "name": "calls.csv",
            "mimeType": "text/csv",
            "buffer": sample_log.simulate().encode(),
        }
        page.locator(".st-key-log input[type=file]").set_input_files(log)
        press(page, "Fit")
        assert finding(page, "The fitted log").startswith("The model reproduces the log")
        expect(page.locator("header.title")).to_contain_text("calls")
        expect(page.locator("header.title + .message")).to_contain_text("Stand-ins")
        press(page, "Stress test")
        press(page, "Cancel")
        expect(page.locator(".result").first).to_contain_text("It was cancelled.")
        click(page.get_by_text("Quick look"))
        expect(page.get_by_role("switch", name="Quick look")).to_be_checked()
        press(page, "Stress test")
        found = finding(page, "Stress test")
        expect(page.locator(".result").first).to_contain_text("Stand-ins")
        page.get_by_text("Show the report").first.click()
        report = page.frame_locator("iframe")
        first_sentence = " ".join(report.locator(".answer").text_content().split())
        assert "stand-in profit" in first_sentence and found.startswith(first_sentence)
        expect(report.locator("figure[data-state=drawn]").first).to_be_attached()
        assert "stand-in" in downloaded(page, "Download this report").lower()
