"""ECharts options for the live charts. The browser draws them, far faster than matplotlib."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.dashboard.live_run import WINDOW, LiveRun
from leverage_abm.parameters import known_parameters
from leverage_abm.parameters.listing import show_value
from leverage_abm.plots.style import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, RED, SKY, evenly_spread

Option = dict[str, Any]

_MOST_BANK_LINES = 30
_COMPANIONS = {"unshocked": GREEN, "no rule or limit": "#8c510a", "pinned": PURPLE}
_STOCK_COLOURS = (ORANGE, GREEN, SKY)
_MARKET_COLOURS = (ORANGE, PURPLE, SKY, RED, GREY, INK, "#6a3d9a", "#999933")
_BAR_IN_A_BOX = "path://M0,0zM0,12zM0,4.5h14v3h-14z"


def _numbers(values: Any) -> list[float | None]:
    """Five digits keep a frame small. JSON has no NaN."""
    values = np.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        scale = 10 ** (4 - np.floor(np.log10(np.abs(values)))).clip(0, 300)
        rounded = np.round(values * scale) / scale
    return np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()


def _line(name: str, values: pd.Series, colour: str, width: float = 1.8) -> Option:
    return {
        "type": "line",
        "name": name,
        "data": list(zip(values.index.tolist(), _numbers(values), strict=True)),
        "showSymbol": False,
        "silent": True,
        "emphasis": {"disabled": True},
        "color": colour,
        "lineStyle": {"width": width},
    }


def axis(name: str, gap: int, **more: Any) -> Option:
    label = {"name": name, "nameLocation": "middle", "nameGap": gap}
    grid = {"splitLine": {"lineStyle": {"color": "#eee"}}, "axisLine": {"onZero": False}}
    return {"type": "value", "scale": True, "splitNumber": 4, **label, **grid, **more}


def _chart(title: str, series: list[Option], across: Option, up: Option) -> Option:
    names = list(dict.fromkeys(one["name"] for one in series))
    legend = {"data": names, "show": len(names) > 1, "selectedMode": False, "top": 2, "right": 8}
    legend |= {"icon": "rect", "itemWidth": 14, "itemHeight": 3, "itemGap": 8}
    if len(names) > 5:  # a legend that scrolls cuts its text to the height of an item
        legend |= {"type": "scroll", "left": 90, "itemHeight": 12, "icon": _BAR_IN_A_BOX}
    return {
        "animation": False,
        "title": {"text": title, "textStyle": {"fontSize": 14}},
        "legend": legend,
        "grid": {"left": 58, "right": 22, "top": 34, "bottom": 38},
        "xAxis": across,
        "yAxis": up,
        "series": series,
    }


def _time(run: LiveRun, steps: Any) -> Any:
    """In years, where a step has a length."""
    years = run.model.years_a_step
    return np.round(steps * years, 6) if years else steps


def _timed(run: LiveRun, rows: Any) -> Any:
    return rows.set_axis(_time(run, rows.index))


def _event_marks(run: LiveRun, first: int, labelled: bool) -> Option:
    known = known_parameters(run.model.name, run.model.parameters) if run.model.changes else {}
    names = defaultdict[int, list[str]](list)
    for step, change in run.model.changes.items():
        names[step] += (f"{known[n].symbol or n} = {show_value(v)}" for n, v in change.items())
    for shock in run.model.past_shocks:
        names[shock["step"]].append("shock")
    marks = [
        {"xAxis": _time(run, step), "name": ", ".join(words)}
        for step, words in names.items()
        if step >= first
    ]
    label = {"show": labelled, "formatter": "{b}", "position": "insideEndTop", "rotate": 0}
    return {
        "silent": True,
        "z": 10,
        "symbol": "none",
        "lineStyle": {"color": RED, "type": "dashed", "width": 1.5},
        "label": label | {"align": "right", "backgroundColor": "#fff", "offset": [-4, 20]},
        "data": marks,
    }


def _failure_marks(run: LiveRun, first: float, height: float) -> list[Option]:
    times = (_time(run, step) for step in run.model.failures.values())
    points = [(time, height) for time in times if time >= first]
    marker = {"type": "scatter", "symbol": "triangle", "symbolRotate": 180, "symbolSize": 12}
    return [marker | {"name": "failure", "data": points, "color": RED, "z": 5}] if points else []


def _leverage_lines(run: LiveRun, rows: pd.DataFrame) -> tuple[list[Option], Option]:
    # Leverage means nothing once equity is gone; a marker stands for it.
    actual = rows["leverage"].where(rows.get("equity", rows["price"]) > 0)
    lines, limits, top = [], {}, actual.max()
    if run.has_several_banks:
        banks = run.bank_leverages()
        shown = evenly_spread(banks.shape[1], _MOST_BANK_LINES)
        name = "each bank" if len(shown) == banks.shape[1] else f"{len(shown)} banks"
        banks = banks.where(banks > 0)
        lines += [_line(name, banks[bank], SKY, 0.8) for bank in shown]
        # The spike before a failure would flatten everything else.
        top = np.ceil(1.1 * np.nanquantile([*banks.to_numpy().ravel(), 1.0], 0.995))
        limits = {"min": 0, "max": float(top)}
    if "target_leverage" in rows:
        lines.append(_line("target", rows["target_leverage"], ORANGE, 1.2))
    lines.append(_line("actual", actual, INK))
    return lines + _failure_marks(run, rows.index[0], _numbers([top])[0] or 0), limits


def companions_of(run: LiveRun, first: int, pinned: pd.DataFrame | None) -> dict[str, pd.DataFrame]:
    """The rows of each run beside this one, from the step `first`."""
    runs = {"unshocked": run.twin, "no rule or limit": run.plain}
    found = {name: other.series().loc[first:] for name, other in runs.items() if other}
    return found | ({} if pinned is None else {"pinned": pinned})


def chart_names(run: LiveRun) -> tuple[str, ...]:
    """The first two are the main ones."""
    if run.model.has_markets:
        return "prices", "losses", "leverage", "risk"
    return "prices", "leverage", "risk", "equity", "phase"


def live_charts(
    run: LiveRun,
    rows: pd.DataFrame,
    pinned: pd.DataFrame | None,
    names: Iterable[str] | None = None,
    companions: dict[str, pd.DataFrame] | None = None,
) -> dict[str, Option]:
    """The charts of `rows`, which is the run's window; by default all."""
    first = int(rows.index[0])
    # A young run gets a short axis, so that a failure in a few steps can be seen.
    span = next(length for length in (20, 100, 300, WINDOW) if len(rows) <= length)
    ends = {"showMinLabel": first == 0, "showMaxLabel": first == 0}
    unit = "years" if run.model.years_a_step else "step"
    steps = axis(unit, 22, min=_time(run, first), max=_time(run, first + span), axisLabel=ends)
    others = companions_of(run, first, pinned) if companions is None else companions
    rows = _timed(run, rows)

    def over_time(title: str, column: str, lines: list[Option], up: Option) -> Option:
        for name, other in others.items():
            if column in other:
                line = _line(name, _timed(run, other[column]), _COMPANIONS[name], 1.5)
                lines = [*lines, line | {"z": 1}]
        lines[0]["markLine"] = _event_marks(run, first, labelled=column == "price")
        return _chart(title, lines, steps, axis("", 0, **up))

    def risk() -> Option:
        line = _line("risk", rows["risk"].where(rows["risk"] > 0), ORANGE)
        risks = pd.concat([one["risk"] for one in (rows, *others.values())])
        return over_time("Perceived risk", "risk", [line], _whole_decades(risks))

    makers: dict[str, Callable[[], Option]] = {
        "prices": lambda: over_time("Prices", "price", _price_lines(run, rows), {}),
        "leverage": lambda: over_time("Leverage", "leverage", *_leverage_lines(run, rows)),
        "risk": risk,
        "equity": lambda: over_time("Equity", "equity", _equity_lines(run, rows), {}),
        "phase": lambda: _phase_plot(rows),
        "losses": lambda: _loss_bars(run),
    }
    return {name: makers[name]() for name in names or chart_names(run)}


def _price_lines(run: LiveRun, rows: pd.DataFrame) -> list[Option]:
    columns = [name for name in rows if name.startswith("price_")]
    if run.model.has_markets and len(columns) <= len(_MARKET_COLOURS):
        lines = [
            _line(name.removeprefix("price_"), rows[name], colour, 0.8)
            for name, colour in zip(columns, _MARKET_COLOURS, strict=False)
        ]
    elif run.twin or run.plain or len(columns) < 2:  # the pair that matters needs the room
        lines = []
    elif len(columns) <= len(_STOCK_COLOURS):
        lines = [
            _line(f"stock {at}", rows[n], _STOCK_COLOURS[at], 1) for at, n in enumerate(columns)
        ]
    else:
        lines = [_line("each stock", rows[name], SKY, 0.8) for name in columns]
    return [*lines, _line("index" if len(columns) > 1 else "price", rows["price"], BLUE, 2.2)]


def _equity_lines(run: LiveRun, rows: pd.DataFrame) -> list[Option]:
    constant_equity = pd.Series(run.model.parameters["initial_equity"], rows.index)
    lines = [_line("banks", rows.get("equity", constant_equity), INK)]
    return lines + (
        [_line("trader", rows["trader_equity"], GREY)] if "trader_equity" in rows else []
    )


def _loss_bars(run: LiveRun) -> Option:
    losses = run.losses()
    bars = [
        {"value": percent, "itemStyle": {"color": RED if at in run.model.failures else BLUE}}
        for at, percent in enumerate(_numbers(100 * losses))
    ]
    labels = {"rotate": 35, "fontSize": 10, "width": 70, "overflow": "truncate"}
    banks = {"type": "category", "data": list(losses.index), "axisLabel": labels, "nameGap": 0}
    since = "against the run with no shock" if run.twin else "since the start"
    series = [{"type": "bar", "name": "loss", "data": bars}]
    option = _chart(f"Loss {since}, % of equity", series, banks, axis("", 0, scale=False))
    option["grid"]["bottom"] = 54
    # As rich text the tooltip is painted, so that a bank's name cannot be taken for HTML.
    return option | {"tooltip": {"trigger": "axis", "renderMode": "richText"}}


def _whole_decades(values: pd.Series) -> Option:
    """A log axis has numbers only at powers of ten, so it must span some."""
    powers = np.log10(values[values > 0]).clip(-300, 300)
    if powers.empty:
        return {"type": "log", "min": 0.001, "max": 1}
    low = math.floor(powers.min())
    high = max(math.ceil(powers.max()), low + 1)
    return {"type": "log", "min": float(f"1e{low}"), "max": float(f"1e{high}")}


def _phase_plot(rows: pd.DataFrame) -> Option:
    across, up = rows["leverage"].where(rows.get("equity", rows["price"]) > 0), rows["price"]
    names = "leverage", "price"
    if "equity" not in rows:  # there the price is a multiple of leverage
        across, up = rows["risk"], rows["risk"].shift()
        names = "risk", "risk a step earlier"
    points = list(zip(_numbers(across), _numbers(up), strict=True))
    path = {"type": "line", "name": "path", "data": points, "showSymbol": False, "color": BLUE}
    path["lineStyle"] = {"width": 0.8, "opacity": 0.7}
    now = {"type": "scatter", "name": "now", "data": points[-1:], "color": RED, "z": 5}
    return _chart("Phase plot", [path, now], axis(names[0], 22), axis(names[1], 40))
