"""The dashboard keeps what was done, through play, reloads, restarts and hurried clicks."""

import tomllib

import pytest
from browser_support import NARROW, PATIENCE, WIDE, dashboard, downloaded, press, visit
from playwright.sync_api import expect

expect.set_options(timeout=PATIENCE)
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture(scope="module")
def address(browser, home):
    with dashboard("growth", home) as found:
        yield found


def settings(page):
    expect(page.locator(".control").first).to_be_visible()
    return [each.input_value() for each in page.locator(".control [type=number]").all()]


def wait_for_periods(page, more):
    least = int(page.locator(".clock").get_attribute("data-periods")) + more
    page.wait_for_function(f"document.querySelector('.clock')?.dataset.periods >= {least}")


def changes(page):
    return tomllib.loads(downloaded(page, "Download scenario"))["changes"]


def test_a_reload_and_a_drag_during_play_change_only_what_was_dragged(browser, address, home):
    with visit(browser, address) as page:
        opening, demand = settings(page), page.locator(".control").first
        press(page, "Play")
        expect(demand.locator("output")).to_contain_text("now")
        page.reload()
        wait_for_periods(page, 2)
        assert settings(page) == opening
        expect(page.get_by_role("button", name="Undo")).to_be_disabled()

        box = demand.get_by_role("slider").bounding_box()
        page.mouse.move(box["x"] + 0.15 * box["width"], box["y"] + box["height"] / 2)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.55 * box["width"], box["y"] + box["height"] / 2, steps=3)
        wait_for_periods(page, 2)  # frames arrive while it is held
        page.mouse.up()
        dragged = settings(page)
        expect(demand.locator("output")).to_contain_text("from hour")
        wait_for_periods(page, 2)
        press(page, "Pause")
        assert settings(page) == dragged == [dragged[0], *opening[1:]]
        _, move = changes(page)
        assert 35 < move["to"] == float(dragged[0]) < 45
        work = page.url.removeprefix(address)

    with dashboard("admission", home) as again, visit(browser, again, path=work) as page:
        assert (settings(page), changes(page)[1:]) == (dragged, [move])
        press(page, "Undo")
        expect(page.locator(".control [type=number]").first).to_have_value(opening[0])
        assert len(changes(page)) == 1


def test_a_value_typed_just_before_download_is_in_the_file(browser, address):
    with visit(browser, address) as page:
        field = page.locator("[class*=st-key-scenario-market-online_price] input")
        for price in range(81, 86):
            field.fill(str(price))
            saved = tomllib.loads(downloaded(page, "Download scenario"))
            assert saved["market"]["online_price"] == price

        page.locator(".control [type=number]").first.fill("12.25")
        assert changes(page)[-1]["to"] == 12.25


def test_the_first_screen_holds_the_controls_and_the_map(browser, address):
    with visit(browser, address, WIDE, 800) as page:
        expect(page.locator(".replay")).to_contain_text("Map")
        for part in ("header.title", ".st-key-play", ".controls", ".replay"):
            expect(page.locator(part)).to_be_in_viewport(ratio=0.99)

        page.set_viewport_size({"width": NARROW, "height": 800})
        page.reload()
        expect(page.locator(".replay")).to_contain_text("Map")
        assert page.get_by_test_id("stMain").evaluate("main => main.scrollWidth") <= NARROW
