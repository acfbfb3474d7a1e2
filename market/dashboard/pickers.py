"""What can be picked for the keys that name other rows, keys or metrics."""

from market.base.labels import key_label, metric_label
from market.dashboard.draft import Draft
from market.dashboard.form_words import spelt
from market.dashboard.rows import IDENTITY, Path, identified, rows_at
from market.dashboard.session import Session
from market.scenario.recruitment import FIXED_FOR_A_RUN
from market.scenario.scenario import kind_of, movable_keys, numeric_keys
from market.schema.document import NAMED_ROWS


class Pickers:
    """The choices for one draft, as references. Keys and metrics are the last sound scenario's."""

    def __init__(self, session: Session, draft: Draft) -> None:
        self._session, self._draft = session, draft

    def options(self, path: Path) -> list[str] | None:
        """Return the choices for a field; None if the field is typed."""
        scenario, market = self._session.scenario, self._draft.tree["market"]
        match path:
            case (_, "streams", _, "facility"):
                return [*rows_at(market, ("facilities",))]
            case (_, "streams" | "parts", _, "onward" | "overflow"):
                doors = [*rows_at(market, ("streams",))]
                for part, row in rows_at(market, ("parts",)).items():
                    doors += [f"{part}.{firm}" for firm in rows_at(row, ("firms",))] or [part]
                return doors
            case ("changes", _, "key"):
                movable = movable_keys(
                    scenario.actual, scenario.policy, scenario.growth, scenario.recruitment
                )
                driven = ["growth.users", scenario.growth and scenario.growth.key]
                driven += FIXED_FOR_A_RUN if scenario.recruitment else ()
                return self._references([key for key in movable if key not in driven])
            case ("growth", "key"):
                own = [f"streams.{each}.arrival_rate" for each in rows_at(market, ("streams",))]
                known = self._references([*kind_of(scenario).demands(scenario.actual)])
                return [*dict.fromkeys(own + known)]
            case ("stress", "ranges"):
                return [*self.numbers()]
            case ("promises", _, "metric"):
                return self.metrics()
        return None

    def words(self, path: Path, reference: str) -> str:
        """Return what one of a field's choices is called."""
        text = spelt(self._draft.tree, reference)
        if path[-1] == "metric":
            return metric_label(text)
        if path[-1] in ("key", "ranges", "draws"):
            return key_label(text) + " (under Policy)" * text.startswith("policy.")
        return " at ".join(spelt(self._draft.tree, x) for x in reversed(reference.split(".")))

    def numbers(self) -> dict[str, float]:
        """Return each key of the market and of its growth that holds a number, with that number."""
        scenario = self._session.scenario
        stated = numeric_keys(scenario.actual)
        for name, table in (
            ("growth", scenario.growth),
            ("growth.providers", scenario.recruitment),
        ):
            stated |= (
                {f"{name}.{key}": x for key, x in numeric_keys(table).items()} if table else {}
            )
        return {each: stated[key] for key in stated for each in self._references([key])}

    def demands(self) -> dict[str, float]:
        """Return the keys of demand from outside that users do not bring, with their rates."""
        scenario = self._session.scenario
        stated = numeric_keys(scenario.actual)
        if scenario.growth:
            del stated[str(scenario.growth.key)]
        keys = [key for key in kind_of(scenario).demands(scenario.actual) if stated.get(key)]
        return {each: stated[key] for key in keys for each in self._references([key])}

    def metrics(self) -> list[str]:
        """Return the scenario's metrics, with those that reports show first."""
        found = [x for watch in self._session.watches[:1] for x in watch.model.layout.reported]
        names = [each.name for each in sorted(found, key=lambda each: not each.shown)]
        return [identified(self._draft.tree, "metric", name) for name in names]

    def _references(self, keys: list[str]) -> list[str]:
        """Return the references of keys, but for those of rows that the draft no longer has."""
        references = map(self._draft.reference, keys)
        return [x for x in references if IDENTITY.search(x) or not x.startswith(NAMED_ROWS)]
