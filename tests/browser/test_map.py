"""The map's geometry, counts and stories, as the dashboard shows them frame by frame."""

import json
import random
from itertools import pairwise
from pathlib import Path

import pytest
from browser_support import drawn_report, visit
from scenario_support import desk, marketplace

import market
from market.base.plain_data import strict
from market.base.units import Units
from market.commands.run.figures.replay import clock_of
from market.dashboard.watch import Watch
from market.render.html import replay_script, replay_style

RUNS, FIXTURES = Path(market.__file__).parents[1] / "runs", Path(__file__).parents[1] / "fixtures"
DASHBOARD, HEIGHT, PHONE = 920, 430, 340
SHOW = """([film, width]) => {
    const root = document.querySelector(".replay");
    if (width) {
        root.style.width = `${width}px`;
        new Replay(root, true);
    }
    root.replay.load(JSON.parse(film));
    root.replay.switchTo(root.replay.panes.at(-1));
    const { layout, canvas } = root.replay.map, place = ({ x, y, w, h }) => [x, y, x + w, y + h];
    return {
        boxes: layout.boxes.map(place),
        routes: layout.routes.map(({ from, to, points }) => [place(from), place(to), points]),
        canvas: [canvas.clientWidth, canvas.clientHeight],
        size: [root.scrollWidth, root.scrollHeight],
    };
}"""


@pytest.fixture(scope="module")
def page(browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "map.html"
    path.write_text(
        f"<!doctype html><meta charset='utf-8'><style>{replay_style()}</style>"
        "<div class='replay' style='font-family: system-ui, sans-serif'></div>"
        f"<script>{replay_script()}</script>",
        encoding="utf-8",
    )
    with visit(browser, path.as_uri(), height=800) as opened:
        yield opened


def show(page, watch, width=None):
    """Show the last frame; with a width, in a new player."""
    live = {"clock": clock_of(Units()), "live": True, "height": HEIGHT, "seconds": 0}
    return page.evaluate(SHOW, [json.dumps(strict({**watch.film, **live})), width])


def play(watch, until):
    watch.run_to(until)
    watch.end_frame()
    return watch


def overlap(first, second):
    """Whether two rectangles, of which one may be a line, share more than an edge."""
    return all(
        first[at] < second[at + 2] - 0.01 and second[at] + 0.01 < first[at + 2] for at in (0, 1)
    )


def check_geometry(drawn, width):
    boxes, (across, down) = drawn["boxes"], drawn["canvas"]
    assert drawn["size"][0] <= width
    for at, box in enumerate(boxes):
        assert 0 <= box[0] < box[2] <= across and 0 <= box[1] < box[3] <= down
        assert not any(overlap(box, other) for other in boxes[:at])
    for source, target, points in drawn["routes"]:
        for (x, y), (left, top, right, bottom) in ((points[0], source), (points[-1], target)):
            assert left - 0.01 <= x <= right + 0.01 and top - 0.01 <= y <= bottom + 0.01
        for (x, y), (u, v) in pairwise(points):
            assert (x == u or y == v) and 0 <= x <= across and 0 <= y <= down
            line = min(x, u), min(y, v), max(x, u), max(y, v)
            assert not any(overlap(line, box) for box in boxes)


def drawn_marketplace(seed):
    """Streams with any loops, overflows and choices among up to 20 facilities."""
    draw = random.Random(seed)
    names = [f"stream {at}" for at in range(draw.randint(2, 14))]
    desks = [f"desk {at}" for at in range(draw.randint(2, 20))]
    streams = []
    for at, name in enumerate(names):
        own = draw.sample(desks, draw.choice([1, 1, 1, 2]))
        stream = {"name": name, "arrival_rate": 0.1, "facility": own[0], "patience": 1}
        if own[1:]:
            stream |= {"facility": own, "routing": "random"}
        stream["onward"] = dict.fromkeys(draw.sample(names, draw.randint(0, 2)), 0.2)
        if names[at + 1 :] and draw.random() < 0.3:
            stream["overflow"] = draw.choice(names[at + 1 :])
        streams.append((stream, own))
    used = dict.fromkeys(name for _, own in streams for name in own)
    facilities = [{"name": name, "servers": draw.choice([1, 3, 40])} for name in used]
    return marketplace([each for each, _ in streams], facilities, run={"horizon": 10})


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(each, marks=pytest.mark.slow) for each in range(2, 14))]
)
def test_no_link_passes_behind_a_box(page, seed):
    scenario = drawn_marketplace(seed)
    watch, streams = Watch(market.load(scenario)), scenario["market"]["streams"]
    links = sum(len(each["onward"]) + ("overflow" in each) for each in streams)
    for width in (1100, DASHBOARD, 450, PHONE):
        drawn = show(page, watch, width)
        assert len(drawn["routes"]) >= links
        check_geometry(drawn, width)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(each.stem for each in RUNS.glob("*.toml")))
def test_every_example_fits_the_dashboard_and_a_phone(page, name):
    watch = Watch(market.load(name))
    play(watch, min(watch.model.period_end, 300 / watch.pace))
    drawn = show(page, watch, DASHBOARD)
    assert drawn["size"][1] <= HEIGHT
    check_geometry(drawn, DASHBOARD)
    check_geometry(show(page, watch, PHONE), PHONE)


def test_a_facility_that_hosts_no_coalition_has_no_box(page):
    watch = Watch(market.load("breakup"))  # three firms, at first in one pool
    assert len(watch.film["places"]) == 3
    assert len(show(page, watch, DASHBOARD)["boxes"]) == 1


# Callers come at 1, 2, 3 and so on. Each takes 2.5 to serve, and gives up after waiting 1.75.
# So the first is served from 1 to 3.5, and the second from then to 6. The third gives up at 4.75,
# the fourth at 5.75, and the fifth is served from 6 to 8.5.
CLOCKWORK = {"arrival_scv": 0, "service_scv": 0, "work": 2.5, "patience": 1.75, "patience_scv": 0}


@pytest.mark.parametrize("crowd", [False, True], ids=["slowly", "among many"])
def test_a_live_story_runs_from_arrival_to_exit_and_ends_there(page, crowd):
    scenario = desk(1, CLOCKWORK, run={"horizon": 50})
    if crowd:  # so that no frame has all its events
        scenario["market"]["streams"] += [{"name": "web", "arrival_rate": 100, "facility": "site"}]
        scenario["market"]["facilities"] += [{"name": "site", "service_rate": 1e6}]
    watch = Watch(market.load(scenario))
    show(page, watch, DASHBOARD)
    for time in (1.5, 2.5, 3.25):
        show(page, play(watch, time))
    assert watch.traced != crowd
    spot = page.evaluate("""() => [...document.querySelector(".replay").replay.map.spots.values()]
        .filter(({ person }) => person.state === "waiting").map(({ x, y }) => ({ x, y }))[0]""")
    page.locator("canvas").click(position=spot)
    for time in (4, 5):
        show(page, play(watch, time))
    play(watch, 6.5)  # a frame that the browser misses
    for time in (7, 8, 9, 10, 11, 12):
        show(page, play(watch, time))

    assert page.locator(".story p").inner_text().startswith("Time 2")
    assert page.locator(".story li").all_text_contents() == [
        "Arrives (calls)",
        "Waits for desk",
        "+1.5Starts service (desk)",
        "+4Leaves: served",
    ]


def test_the_count_of_those_who_left_and_a_server_who_is_leaving(page):
    watch = Watch(market.load(desk(1, CLOCKWORK, run={"horizon": 50})))
    play(watch, 4.9)
    show(page, play(watch, 6.5), DASHBOARD)
    rows = [" ".join(each.split()) for each in page.locator(".exits tr").all_inner_texts()]
    assert rows == ["Left so far 4", "✓ Served 2 50%", "✕ Gave up waiting 2 50%"]

    watch.change("facilities.desk.servers", 0)
    show(page, play(watch, 6.6))
    assert "desk: Closed, 1 more leaving" in page.locator("canvas").get_attribute("aria-label")


@pytest.mark.slow
def test_a_replay_of_the_first_release_plays_without_a_count(browser, tmp_path):
    report = market.report(FIXTURES / "format-1" / "run-growth", out=tmp_path / "report.html")
    with drawn_report(browser, report) as page:
        if (tab := page.get_by_role("button", name="Map", exact=True)).count():
            tab.click()
        page.get_by_role("button", name="Follow a customer").click()
        story = page.locator(".story li").all_inner_texts()
        assert "Arrives (calls)" in story[0] and "Leaves: " in story[-1]
        page.get_by_role("button", name="Show flows").click()
        assert "of 2 busy" in page.locator(".status").inner_text()
        assert not any(each.isdigit() for each in page.locator(".exits").inner_text())
