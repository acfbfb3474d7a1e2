"""Bringing a replay that an earlier release stored up to date, as `upgrade` does for the rest."""

from typing import Any

from market.base.labels import place_label
from market.base.units import Units, using


def upgraded_replay(film: dict[str, Any], units: Units) -> dict[str, Any]:
    """Return a stored film with what it lacks. Who left was not counted, so that is None."""
    if "stories" in film:
        return film
    with using(units):
        places = [each | {"name": place_label(each["name"])} for each in film["places"]]
        sources = [
            each
            | {"name": place_label(each["name"]), "short": place_label(each["name"], owner=False)}
            for each in film["sources"]
        ]
    return film | {
        "places": places,
        "sources": sources,
        "links": [each | {"reasons": []} for each in film["links"]],
        "frames": [
            each | {"places": [[*own, 0, 0] for own in each["places"]], "left": None}
            for each in film["frames"]
        ],
        "windows": [each | {"left": None, "staff": []} for each in film["windows"]],
        "stories": [],
    }
