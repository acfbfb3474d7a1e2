"""The part of the page that moves: figures, agents, charts and decisions."""

from collections.abc import Sequence

import streamlit as st

from analytics.charts.plot import Plot
from analytics.charts.timeline import live_timeline
from market.base.labels import decision_label, key_label, place_label, promise_in_words, with_code
from market.base.units import decision_in_words, figure_of, interval_of, key_in_words, when
from market.base.wording import capital
from market.dashboard import live_map
from market.dashboard.alerts import alerts, statuses
from market.dashboard.markup import pieces
from market.dashboard.pairing import BATCHES, POLICIES, differences, leader, settled
from market.dashboard.preview import demand_plot
from market.dashboard.session import FRAME, Session
from market.dashboard.watch import Watch
from market.model.core import Decision
from market.render.html import specification
from market.results.decisions import policy_in_words
from market.results.figures.naming import label_with_unit, metric_axis, metric_heading
from market.results.shown import plot_in_units

_LOG_LINES, _COMPARED, _SCHEDULED, _PROMISES = 6, 12, 3, 6
_STATUSES = {"kept": "kept", "broken": "broken", "unclear": "not settled"}


def show(session: Session, metrics: Sequence[str]) -> None:
    """Show the models as they are now, with a chart of each of ``metrics``."""
    watch = session.watches[0]
    first, *others = _banners(session) or [""]  # more than one would push the map off the screen
    st.html("".join([_clock(session), first]))
    if len(session.watches) > 1:
        if others:
            st.html("".join(others))
        _both(session, metrics)
        return
    live_map.show(watch, "map-a", session.take, FRAME)
    st.html("".join([*others, pieces().tiles([_tile(watch, name) for name in metrics])]))
    charts, agents = st.columns([3, 2], gap="medium")
    with charts:
        _charts(session, metrics, 2 if len(metrics) > 2 else 1)
    with agents:
        _promises(watch)
        _log(watch)


def _both(session: Session, metrics: Sequence[str]) -> None:
    _differences(*session.watches)
    _charts(session, metrics, min(len(metrics), 4))
    columns = st.columns(2, gap="medium")
    for column, name, watch in zip(columns, POLICIES, session.watches, strict=True):
        with column:
            policy = policy_in_words(watch.model.spec.scenario, watch.model.current_policy)
            st.html(pieces().heading(name, policy))
            live_map.show(watch, f"map-{name[-1]}", session.take, FRAME)
            _promises(watch)
            _log(watch)


def _clock(session: Session) -> str:
    watch = session.watches[0]
    model = watch.model
    end = watch.end if watch.end == model.spec.horizon else None
    customers = sum(entrance.arrived for entrance in model.engine.entrances)  # type: ignore[attr-defined]
    dials = {each.key for each in session.dials}  # which show their own values
    scheduled = [each for each in watch.scheduled.items() if each[0] not in dials][:_SCHEDULED]
    moving = [(key_label(key), key_in_words(key, value)) for key, value in scheduled]
    now = capital(when(model.now))
    until = when(end, "").partition(" (")[0] if end else ""
    return pieces().clock(now, until, model.now / watch.end, watch.periods, customers, moving)


def _banners(session: Session) -> list[str]:
    """Return the HTML of each message on the running models, the most pressing first."""
    banners = [pieces().message(session.notice)] if session.notice else []
    if session.catching_up:
        banners.append(
            pieces().message("Running again from the start, with your moves.", "finding")
        )
    for name, each in zip(POLICIES, session.watches, strict=False):
        who = f"{name}: " if len(session.watches) > 1 else ""
        if each.model.engine.overloaded:
            banners.append(
                pieces().message(f"{who}The crowd has passed the limit, so the run has stopped.")
            )
        else:
            banners += [pieces().message(who + with_code(x), "caution") for x in alerts(each)]
    return banners


def _tile(watch: Watch, name: str) -> tuple[str, str, str, str]:
    """Return a metric's title, its figure, what that is the average of, and the better theory's."""
    predicted, figure = watch.predictions.get(name), watch.figures[name]
    since = watch.changes[-1] if watch.changes else 0.0
    over = (
        f"average since {when(since).partition(' (')[0]}" if watch.steady else "in the last period"
    )
    theory = "no prediction"
    if predicted is not None:
        value = 0.0 if abs(predicted.value) < 1e-9 * abs(figure) else predicted.value
        theory = f"theory says {'about ' * (predicted.basis != 'exact')}{figure_of(name, value)}"
    return label_with_unit(name), figure_of(name, figure), over, theory


def _promises(watch: Watch) -> None:
    figures = watch.figures
    rows = [
        (
            capital(promise_in_words(each)),
            figure_of(each.metric, figures.get(each.metric)),
            _STATUSES.get(status, "too early to tell"),
        )
        for each, status in zip(watch.promises[:_PROMISES], statuses(watch), strict=False)
    ]
    if rows:
        over = "Average" if watch.steady else "Last period"
        st.html(pieces().table(("Promise", over, "So far"), rows, "", "promises"))


def _log(watch: Watch) -> None:
    otherwise = "None yet." if watch.scenario.adapt.active else "Everyone keeps to the plan."
    st.html(pieces().heading("Decisions", "the latest first"))
    lines = [_log_line(each) for each in watch.model.log[: -_LOG_LINES - 1 : -1]]
    st.html(pieces().log(lines, otherwise))


def _log_line(made: Decision) -> tuple[str, ...]:
    """Return when, who, what, the values before and after, and why. Only a number has a before."""
    name, time = made.decision, when(made.time, "").partition(" (")[0]
    before = decision_in_words(name, made.before) if isinstance(made.before, int | float) else ""
    after = decision_in_words(name, made.after)
    return time, place_label(made.agent), decision_label(name), before, after, made.why


def _charts(session: Session, metrics: Sequence[str], across: int) -> None:
    first = session.watches[0]
    if not first.periods:
        hint = "Press Play. The charts begin with the first period. Slow shows single customers."
        if preview := demand_plot(first.model.spec):
            st.html(pieces().heading(preview[0], "as the scenario expects it"))
            st.vega_lite_chart(_steadied(preview[1]), theme=None, width="stretch")
        st.html(pieces().message(hint, "caution" if preview else "hint"))
        return
    for start in range(0, len(metrics), across or 1):
        for column, name in zip(st.columns(across), metrics[start:], strict=False):
            frames = {
                policy: watch.history(name)
                for policy, watch in zip(POLICIES, session.watches, strict=False)
                if name in watch.names
            }
            column.html(pieces().heading(metric_heading(name)))
            spec = _steadied(live_timeline(frames, metric_axis(name), first.changes))
            column.vega_lite_chart(spec, theme=None, width="stretch")


def _steadied(plot: Plot) -> dict[str, object]:
    """Return a chart whose data keep their names, so that the browser redraws only the lines."""
    spec = specification(plot_in_units(plot).draw)
    for layer in spec["layer"]:
        if not spec["datasets"][name := layer["data"]["name"]]:
            layer["data"] = {"values": spec["datasets"].pop(name)}
    return spec | {"autosize": {"type": "fit", "contains": "padding"}, "height": plot.height + 50}


def _differences(first: Watch, second: Watch) -> None:
    rows, found = [], differences(first, second)
    for each in found[:_COMPARED]:
        gap, name = each.second - each.first, each.metric
        figures = (figure_of(name, x) for x in (each.first, each.second, gap))
        ends = interval_of(name, gap - each.half_width, gap + each.half_width)
        rows.append((label_with_unit(name), *figures, ends))
    moved = settled(first, second) and first.changes
    note = "Since your last move. " if moved else "Since time zero, from an empty start. "
    note += (
        f"Intervals come from {BATCHES} paired batches of periods, once there are {2 * BATCHES}."
        if settled(first, second)
        else "One path of a market that moves gives no interval."
    )
    verdict = leader(first, second, found) or "Press Play, or Which wins?"
    st.html(pieces().finding("The same customers under both policies", verdict, "finding"))
    st.html(pieces().table(("Metric", *POLICIES, "B less A", "95% interval"), rows, note))
