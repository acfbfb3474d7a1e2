"""A scenario under audit, with each command's answer worked out once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import market
from audit.drawing.dice import Document
from audit.facts import demands, moves, service_time
from market.base.glossary import Glossary
from market.scenario.scenario import glossary_of

Answer = dict[str, Any]  # what a command prints with --json

_SERVICE_TIMES = 300  # the least that a replication of a steady market lasts


class Commands:
    """The commands, with their default settings. A subclass can plant a fault in them."""

    def solve(self, scenario: market.Scenario) -> Answer:
        return market.solve(scenario).to_dict()

    def run(self, scenario: market.Scenario) -> Answer:
        result = market.run(scenario, workers=1)
        return result.to_dict() | {"payments": result.tables["payments"].to_dict("records")}

    def optimize(self, scenario: market.Scenario) -> Answer:
        return _whole(market.optimize(scenario, workers=1).to_dict())

    def plan(self, scenario: market.Scenario) -> Answer:
        return _whole(market.plan(scenario, workers=1).to_dict())

    def stress(self, scenario: market.Scenario) -> Answer:
        return _whole(market.stress(scenario, workers=1).to_dict())

    def compare(self, scenarios: list[market.Scenario]) -> Answer:
        return _whole(market.compare(*scenarios, workers=1).to_dict())


def _whole(answer: Answer) -> Answer:
    if answer.get("crashed_cases"):
        raise RuntimeError(answer["summary"])
    return answer


@dataclass
class Subject:
    """A scenario, the commands that answer it, and the seed of their simulations."""

    document: Document
    commands: Commands
    seed: int = 1

    @property
    def moves(self) -> bool:
        return moves(self.document)

    @property
    def sign(self) -> int:
        """1 if more of the objective is better, and -1 if it is a cost."""
        return -1 if self.solved["objective"] in ("total_cost", "wait") else 1

    def scenario(
        self, settings: Mapping[str, object] | None = None, document: Document | None = None
    ) -> market.Scenario:
        """Return the scenario, or another ``document``, with this seed and with ``settings``."""
        return market.load(document or self.document, {"run.seed": self.seed, **(settings or {})})

    def unit(self, metric: str) -> str:
        """Return the unit of a metric, such as "money per time"."""
        return self._glossary.metric(metric).unit

    @cached_property
    def _glossary(self) -> Glossary:
        return glossary_of(self.scenario())

    def sized(self, customers: float) -> dict[str, object]:
        """Return settings for a steady run of ten replications and about so many customers."""
        horizon = customers / 10 / sum(demands(self.document).values())
        shortest = _SERVICE_TIMES * service_time(self.document)
        return {"run.horizon": max(horizon, shortest), "run.replications": 10}

    @cached_property
    def solved(self) -> Answer:
        return self.commands.solve(self.scenario())

    @cached_property
    def run(self) -> Answer:
        return self.commands.run(self.scenario())

    @cached_property
    def brief(self) -> Document:
        """The scenario made quick, for the checks that repeat its run.

        A steady market gets a short horizon. One with growth or adapting agents, whose replications
        are slow, gets few of them.
        """
        document = self.document
        if not self.moves:
            return document | {"run": {"horizon": self.sized(20_000)["run.horizon"]}}
        if document.keys() & {"growth", "adapt"}:
            return document | {"run": document["run"] | {"replications": 5}}
        return document

    @cached_property
    def brief_run(self) -> Answer:
        if self.brief is self.document:
            return self.run
        return self.commands.run(self.scenario(document=self.brief))
