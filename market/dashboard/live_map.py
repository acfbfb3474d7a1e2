"""The report's moving map, as a part of the dashboard that is kept from frame to frame."""

import functools

import streamlit as st

from market.base.plain_data import strict
from market.base.units import current_units
from market.commands.run.figures.replay import clock_of
from market.dashboard.watch import Watch
from market.render.html import replay_script, replay_style

_MOUNT = """
export default function ({ data, parentElement }) {
  const root = parentElement.querySelector(".replay");
  if (root.take !== data.take) new Replay(root, true);
  if (root.take !== data.take || root.stamp !== data.stamp) root.replay.load(data);
  [root.take, root.stamp] = [data.take, data.stamp];
}
"""


@functools.cache
def _parts() -> tuple[str, str]:
    return replay_style(), replay_script() + _MOUNT


def show(watch: Watch, key: str, take: int, seconds: float, height: int = 430) -> None:
    """Show a model's last frame. Its single customers move through it in so many ``seconds``.

    With its legend and story it takes up to ``height`` pixels, and more where it is narrow.
    """
    style, script = _parts()
    mount = st.components.v2.component(
        "market_map", html='<div class="replay"></div>', css=style, js=script
    )
    live = {"clock": clock_of(current_units()), "take": take, "stamp": watch.shots}
    live |= {"live": True, "height": height}
    live |= {"flowing": not watch.traced and watch.model.now > 0, "seconds": seconds * watch.traced}
    mount(key=key, data=strict({**watch.film, **watch.loops.shown(whole=False), **live}))
