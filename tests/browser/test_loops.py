"""The view of a market's loops in a report, against the run's own tables."""

import json

import pytest
from browser_support import NARROW, WIDE, visit
from scenario_support import example

import market
from market.results.folder import FILM

SEEK = "time => document.querySelector('.replay').replay.seek(time)"
# Whether the start is drawn inside the part of the picture in which a market takes off.
STARTS_GROWING = """() => {
    const { cx, cy } = document.querySelector(".phase .start");
    const start = new DOMPoint(cx.baseVal.value, cy.baseVal.value);
    return document.querySelector("polygon.grows").isPointInFill(start);
}"""

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    scenario = example("launch", run={"horizon": 120, "replications": 2})
    return market.run(scenario, workers=1).save(tmp_path_factory.mktemp("loops") / "run")


@pytest.mark.parametrize("width", [WIDE, NARROW])
def test_the_launch_opens_on_its_loops_and_follows_the_slider(browser, folder, width):
    log = market.read(folder).tables["decisions"].query("replication == 1 and time < 61")
    providers = int(log.query("decision == 'providers'")["after"].iloc[-1])
    with visit(browser, market.report(folder).as_uri(), width, 800) as page:
        page.evaluate(SEEK, 62)
        assert page.locator(".stock", has_text="Providers").locator("b").inner_text() == str(
            providers
        )
        assert page.evaluate(STARTS_GROWING)
        page.locator(".marks i[title*='ends']").click()
        assert "The bonus of $80 per day ends." in page.locator(".caption").inner_text()
        assert not page.evaluate(STARTS_GROWING)
        assert page.locator(".marks i").count() <= 10
        assert page.locator(".loops").evaluate("view => view.scrollWidth <= view.clientWidth")
        assert width == NARROW or page.locator(".replay").bounding_box()["height"] <= 700


def test_a_replay_that_was_stored_without_loops_still_plays(browser, folder, tmp_path):
    old = market.read(folder).save(tmp_path / "old")
    film = json.loads((old / FILM).read_text())
    del film["loops"]
    film["marks"] = [{"time": 3, "until": None, "sort": "decision", "words": "customers set..."}]
    (old / FILM).write_text(json.dumps(film))
    with visit(browser, market.report(old).as_uri()) as page:
        page.evaluate(SEEK, 62)
        assert page.locator(".replay canvas").first.is_visible()
        assert page.locator(".loops, .marks .decision").count() == 0
