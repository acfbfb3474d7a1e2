import tomllib

import pytest
from browser_support import PATIENCE, dashboard, downloaded, press, visit
from playwright.sync_api import expect

expect.set_options(timeout=PATIENCE)


def field(page, key):
    return page.locator(f"[class*='st-key-scenario-market-{key}'] input").first


@pytest.mark.slow
def test_what_is_typed_counts_when_a_button_is_clicked_without_enter(browser):
    with dashboard("marketplace") as address, visit(browser, address) as page:
        form = page.get_by_test_id("stSidebar")
        field(page, "streams-1-name").fill("lost with the old market")
        press(page, "New market")
        expect(field(page, "streams-1-name")).to_have_value("customers")

        field(page, "streams-1-name").fill("walk-ins")
        press(page, "Add a step")
        expect(form).to_contain_text("for 50% of those served at walk-ins")

        field(page, "streams-4-patience").fill("4 minutes")
        page.locator(".st-key-row-market-facilities-add button").click()
        expect(form).to_contain_text("Added facility 2")

        field(page, "facilities-5-name").fill("desk")
        page.locator(".st-key-row-market-streams-copy button").click()
        expect(form).to_contain_text("Facility 1 has the same name.")
        page.reload()
        expect(form).to_contain_text("Facility 3 has the same name.")

        field(page, "facilities-2-name").fill("front desk")
        page.locator(".st-key-row-market-streams-add button").click()
        expect(form).to_contain_text("Added stream 3")
        page.get_by_role("button", name="Show what is wrong with stream 2").click()
        field(page, "streams-6-arrival_rate").fill("24 a day")
        market = tomllib.loads(downloaded(page, "Download scenario"))["market"]
        expect(page.get_by_test_id("stException")).to_have_count(0)

    first, step, copy, _ = market["streams"]
    assert (first["name"], first["facility"]) == ("walk-ins", "front desk")
    assert (first["onward"], copy["arrival_rate"]) == ({"step 2": 0.5}, 1)
    assert step["patience"] == copy["patience"] == pytest.approx(4 / 60)
