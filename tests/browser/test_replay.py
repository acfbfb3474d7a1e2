"""The moving map of a report, against the records of the same run."""

import pytest
from browser_support import NARROW, drawn_report, visit
from page_support import NAMES

import market

FIRST, SECOND = NAMES[0], "lab"
CLINIC = {
    "kind": "marketplace",
    "market": {
        "streams": [
            {"name": FIRST, "arrival_rate": 3.5, "facility": NAMES[1], "work": 0.5, "patience": 3}
            | {"onward": {SECOND: 0.6}},
            {"name": SECOND, "facility": "bench", "work": 0.4},
        ],
        "facilities": [{"name": NAMES[1], "servers": 2}, {"name": "bench"}],
    },
    "changes": [{"key": "facilities.bench.servers", "shape": "step", "start": 30, "to": 2}],
    "promises": [{"metric": f"wait.{SECOND}", "at_most": 0.3}],
    "run": {"horizon": 60, "period": 5, "replications": 40, "records": True},
}
WHERE = """([time, number]) => {
    const { replay } = document.querySelector(".replay");
    replay.seek(time);
    const found = replay.locate(number), { boxes } = replay.map.layout;
    const inside = ({ x, y, w, h }) =>
        x < found.x && found.x < x + w && y < found.y && found.y < y + h;
    return found && { ...found, drawnIn: replay.film.places[boxes.find(inside)?.place]?.name };
}"""


@pytest.fixture(scope="module")
def run():
    return market.run(CLINIC, workers=1)


@pytest.fixture(scope="module")
def report(run, tmp_path_factory):
    """The report as it is built again from the stored folder."""
    return market.report(run.save(tmp_path_factory.mktemp("replay") / "run"))


def test_a_customer_is_on_the_map_where_the_records_say(browser, run, report):
    records = run.tables["customers"].query("replication == 1 and outcome == 'served'")
    waited = records[records["start"] > records["arrival"] + 0.05]
    number = int(waited["customer"][waited["customer"].duplicated()].iloc[0])
    visits = records[records["customer"] == number]
    with drawn_report(browser, report) as page:
        assert page.evaluate(WHERE, [visits["arrival"].iloc[0] - 0.01, number]) is None
        for each in visits.itertuples():
            queued = page.evaluate(WHERE, [(each.arrival + each.start) / 2, number])
            served = page.evaluate(WHERE, [(each.start + each.end) / 2, number])
            assert (queued["state"], queued["stream"]) == ("waiting", each.stream)
            assert (served["state"], served["server"]) == ("in service", each.server)
            assert queued["drawnIn"] == served["drawnIn"] == each.facility
        page.locator(".replay canvas").click(position={"x": served["x"], "y": served["y"]})
        story = page.locator(".story").inner_text()
        assert f"Customer {number}" in story and f"Arrives ({FIRST})" in story
        assert f"Goes on to {SECOND}" in story and f"Waits for {NAMES[1]}" in story
        assert story.endswith("Leaves: served")
        assert page.evaluate(WHERE, [visits["end"].iloc[-1] + 0.01, number]) is None


def test_it_plays_by_keyboard_on_a_narrow_screen_and_is_tied_to_the_charts(browser, report):
    with drawn_report(browser, report, NARROW) as page:
        slider = page.locator("#replay").get_by_role("slider", name="Time")
        before = float(slider.input_value())
        page.locator("#replay").get_by_role("button", name="Play").press("Enter")
        page.wait_for_function(f"() => +document.body.dataset.time > {before}")
        page.locator(".replay canvas").press(" ")
        paused = float(slider.input_value())
        slider.press("ArrowRight")
        assert float(slider.input_value()) > paused > before
        page.locator(".replay canvas").press("Enter")
        assert "Customer" in page.locator(".story").inner_text()
        assert "is missed" in page.locator(".marks .trouble").first.get_attribute("title")

        chart = page.locator("figure[data-over-time]").first
        chart.scroll_into_view_if_needed()
        tick = chart.locator(".role-axis-label text", has_text="40").first.bounding_box()
        across = tick["x"] + tick["width"] / 2
        page.mouse.click(across, tick["y"] - 60)
        assert float(slider.input_value()) == pytest.approx(40, abs=1)
        page.wait_for_timeout(300)
        assert chart.locator(".cursor").bounding_box()["x"] == pytest.approx(across, abs=3)


def test_with_reduced_motion_nobody_glides(browser, report):
    with visit(browser, report.as_uri()) as page:
        page.emulate_media(reduced_motion="reduce")
        page.locator("#replay").get_by_role("button", name="Play").click()
        page.wait_for_timeout(1200)
        assert page.evaluate("document.querySelector('.replay').replay.map.phase") == 0


@pytest.mark.slow
def test_words_fit_a_narrow_map_and_short_times_differ(browser, tmp_path):
    stream = {"name": "calls", "arrival_rate": 1, "facility": "W" * 60}
    scenario = CLINIC | {
        "market": {"streams": [stream], "facilities": [{"name": "W" * 60}]},
        "changes": [{"key": "streams.calls.arrival_rate", "shape": "step", "start": 5, "to": 3}],
        "promises": [],
        "time_unit": "milliseconds",
        "start": "2025-03-03",
    }
    folder = market.run(scenario, workers=1).save(tmp_path / "run")
    with visit(browser, market.report(folder).as_uri(), NARROW) as page:
        room = page.evaluate("""() => {
            const { replay } = document.querySelector(".replay"), { context, layout } = replay.map;
            replay.seek(30);
            context.font = `600 ${context.font.replace(/^600 /, "")}`;
            return layout.boxes[0].w - context.measureText(layout.boxes[0].title[0]).width;
        }""")
        caption = page.locator(".caption")
        assert room >= 16
        assert "overloaded" in caption.inner_text()
        assert caption.evaluate("line => line.scrollWidth <= line.clientWidth")
        assert page.locator("#replay output").inner_text().startswith("Millisecond 30")


@pytest.mark.slow
def test_the_flows_show_those_who_wait_for_single_providers(browser, tmp_path):
    run = market.run(market.load("network", {"run.horizon": 20, "run.replications": 2}), workers=1)
    with visit(browser, market.report(run.save(tmp_path / "run")).as_uri()) as page:
        page.get_by_role("button", name="Show flows").click()
        dots, frame = page.evaluate("""() => {
            const { replay } = document.querySelector(".replay"), frame = replay.film.frames[99];
            replay.seek(frame.time);
            return [replay.map.dots.flat().length, frame];
        }""")
    waiting, retrying = (sum(each[at] for each in frame["sources"]) for at in (3, 4))
    assert waiting > 3 and dots == pytest.approx(waiting + retrying, abs=1)
