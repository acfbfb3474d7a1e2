"""The result of the demonstration."""

from dataclasses import replace
from functools import partial

from market.base.units import using
from market.commands.demo.summary import DemoRun, DemoSummary
from market.commands.run.result import Run
from market.render.page import Block, Chapter, Figure, Page, Replay, Table
from market.results.result import Result
from market.results.shown import block_in_units
from market.scenario.scenario import load


class Demo(Result[DemoSummary]):
    """The five example markets, and how the two engines compared on each; and a launch."""

    _command = "demo"

    @property
    def runs(self) -> dict[str, Run]:
        """Each market's run, by kind."""
        return {kind: self._run(kind, each) for kind, each in self._summary["runs"].items()}

    def _run(self, prefix: str, summary: DemoRun) -> Run:
        own = [name for name in self.tables if name.startswith(f"{prefix}-")]
        tables = {name.removeprefix(f"{prefix}-"): self.tables[name] for name in own}
        return Run(load(summary["scenario"]), summary, tables)

    def _growth_chapter(self) -> list[Block]:
        """Return the launch's answer, its charts over time and its replay."""
        if self._summary["growth"] is None:
            return []
        run = self._run("growth", self._summary["growth"])
        if film := self._film:
            run._filming = partial(dict, film)
        page = run._shown()
        last = next(at for at, each in enumerate(page.blocks) if isinstance(each, Replay))
        course = [each for each in page.blocks[: last + 1] if isinstance(each, Figure | Replay)]
        return [Chapter("Growth", f"{page.description} {page.lead}"), *course]

    def _page(self) -> Page:
        note = (
            "Customers in one short run from the same seed, and the largest relative gap in any "
            "metric."
        )
        blocks: list[Block] = [
            Table.of("The two engines follow the same path", self._summary["engines"], note=note)
        ]
        runs = self.runs
        for kind, run in runs.items():
            blocks.append(Chapter(kind.capitalize(), run.summary, run.warnings))
            with using(run._units()):
                own: list[Block] = [*run._pictures(), *run._plan_tables(), *run._evidence()]
                blocks += [
                    replace(each, name=f"{kind}-{each.name}") if isinstance(each, Figure) else each
                    for each in map(block_in_units, own)
                ]
        blocks += self._growth_chapter()
        entries = [each for run in runs.values() for each in run._summary["metrics"].values()]
        exact = [each["verdict"] for each in entries if each["basis"] == "exact"]
        headlines = {
            "Markets": str(len(runs)),
            "Simulated customers": f"{sum(run.customers for run in runs.values()):,}",
            "Exact predictions that differ": str(exact.count("differs")),
        }
        return Page("Five markets, from theory to verdict", self.summary, (), blocks, headlines)
