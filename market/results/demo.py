"""The result of the demonstration."""

from __future__ import annotations

from dataclasses import replace

from market.results.page import Block, Chapter, Page, Table
from market.results.result import Result
from market.results.run import Run
from market.scenario.scenario import load


class Demo(Result):
    """The five example markets, and how the two engines compared on each."""

    _command = "demo"

    @property
    def runs(self) -> dict[str, Run]:
        """Each market's run, by kind."""
        return {
            kind: Run(
                load(summary["scenario"]),
                summary,
                {
                    name.removeprefix(f"{kind}-"): table
                    for name, table in self.tables.items()
                    if name.startswith(f"{kind}-")
                },
            )
            for kind, summary in self._summary["runs"].items()
        }

    def _page(self) -> Page:
        note = "Customers in one short run from the same seed, and the largest relative gap in any metric."
        blocks: list[Block] = [
            Table.of("The two engines follow the same path", self._summary["engines"], note=note)
        ]
        for kind, run in self.runs.items():
            page = run._page()
            blocks.append(Chapter(kind.capitalize(), page.answer, page.warnings))
            blocks += [
                block if isinstance(block, Table) else replace(block, name=f"{kind}-{block.name}")
                for block in page.blocks
                if not isinstance(block, Table)
                or (block.brief and block.title not in ("Policy", "Percentiles"))
            ]
        return Page("Five markets, from theory to verdict", self.summary, blocks=blocks)
