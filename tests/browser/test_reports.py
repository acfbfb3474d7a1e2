from dataclasses import replace
from itertools import cycle
from unittest.mock import patch

import pytest
from browser_support import NARROW, WIDE, drawn_report, visit
from page_support import AWKWARD, NAMES, figure_names, short_run

import market
from market.commands.reproduce.catalogue import PAPERS
from market.render.html import render
from market.render.page import Page, Table


def one_study():
    paper, title = PAPERS["surplus"], "Revenue and waits by interval"
    with patch.dict(PAPERS, surplus=replace(paper, studies={title: paper.studies[title]})):
        return market.reproduce("surplus", workers=1)


SMALL = {"run.horizon": 20, "run.replications": 3}
STRESS = {"stress.samples": 8, "stress.customers": 1000, "stress.behaviour": False}
RESULTS = {
    "network": lambda: short_run("network"),
    "tandem": lambda: short_run("tandem", 1000, {"adapt.joiners": "learn", "run.period": 100}),
    "solve": lambda: market.solve("telemedicine"),  # which has the picture of every kind
    "sweep": lambda: market.sweep(
        market.load("admission", SMALL), {"market.reward": [1, 2, 3]}, workers=1
    ),
    "stress": lambda: market.stress(market.load("admission", SMALL | STRESS), workers=1),
    "optimize": lambda: market.optimize(market.load("admission", SMALL), workers=1),
    "fit": lambda: market.fit("sample-log"),
    "reproduce": one_study,
}


def stored(result, tmp_path):
    path = tmp_path / "report.html"
    path.write_text(result.to_html(), encoding="utf-8")
    return path


@pytest.mark.parametrize(
    ("name", "width"),
    [
        pytest.param(name, width, marks=[pytest.mark.slow] * (at > 2))
        for at, (name, width) in enumerate(zip(RESULTS, cycle([WIDE, NARROW])))
    ],
)
def test_every_chart_is_drawn_offline_at_the_width_of_its_card(browser, tmp_path, name, width):
    result = RESULTS[name]()

    with drawn_report(browser, stored(result, tmp_path), width) as page:
        shares = page.eval_on_selector_all(
            ".chart svg",
            "all => all.map(each => each.width.baseVal.value / each.parentNode.clientWidth)",
        )

    assert shares == pytest.approx([1] * len(figure_names(result)), abs=0.1)
    assert shares


def test_the_answer_fits_a_phones_first_screen_and_folds_open_for_printing(browser, tmp_path):
    with drawn_report(
        browser, stored(market.solve("launch"), tmp_path), NARROW, unfold=False
    ) as page:
        figures, fold = page.locator(".headlines").bounding_box(), page.locator(".fold").first
        assert figures["y"] + figures["height"] < 800
        assert fold.locator(".card").first.is_hidden()

        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        assert fold.locator(".card").first.is_visible()
        page.evaluate("dispatchEvent(new Event('afterprint'))")
        assert fold.locator(".card").first.is_hidden()


def test_awkward_names_are_text_and_a_chart_can_be_saved(browser, tmp_path):
    with drawn_report(browser, stored(market.run(AWKWARD, workers=1), tmp_path)) as page:
        figure = page.locator("figure[data-name=shares]")
        for name in NAMES:
            assert name in page.locator("td").all_inner_texts()
            assert name in figure.locator("text").all_text_contents()

        figure.locator(".mark-rect.role-mark path").first.hover()
        assert NAMES[0] in page.inner_text("#vg-tooltip-element")

        for button, beginning in (("PNG", b"\x89PNG"), ("SVG", b"<svg")):
            with page.expect_download() as download:
                figure.get_by_role("button", name=button).click()
            assert download.value.path().read_bytes().startswith(beginning)


def test_a_result_draws_itself_in_a_notebooks_frame(browser, tmp_path):
    notebook = tmp_path / "notebook.html"
    notebook.write_text(market.solve("admission")._repr_html_(), encoding="utf-8")

    with visit(browser, notebook.as_uri()) as page:
        chart = page.frame_locator("iframe").locator("figure[data-state=drawn]")
        assert "Turned away" in chart.inner_text()


def test_a_narrow_table_says_what_the_number_that_heads_a_row_is(browser, tmp_path):
    table = Table.of("Sizes", [{"own load": "0.4", "a": 1, "b": 2, "c": 3, "d": 4}])
    path = tmp_path / "report.html"
    path.write_text(render(Page("Title", "Summary", [], [table], {})), encoding="utf-8")

    with drawn_report(browser, path, NARROW) as page:
        head = page.locator("td").first.evaluate("td => getComputedStyle(td, '::before').content")

    assert "Own load" in head
