"""ECharts options for the live charts. The browser draws them, far faster than matplotlib."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.parameter import show_value
from leverage_abm.common.style import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    SKY,
    evenly_spread,
)
from leverage_abm.common.wording import share, short
from leverage_abm.dashboard.live_run import MOST_STEPS, WINDOW, LiveRun
from leverage_abm.models.parameters import known_parameters

Option = dict[str, Any]

_MOST_BANK_LINES, _MOST_OWN_CHARTS = 30, 6
_ROOM_FOR_A_LABEL = 150  # steps
_OWN = "own-"
_COMPANIONS = {"unshocked": GREEN, "no rule or limit": "#8c510a", "pinned": PURPLE}
_FUND_COLOURS = ("#6a3d9a", "#999933", "#44aa99")
_BANK_COLOURS = (SKY, "#6a3d9a", "#999933", "#cc6677", "#44aa99")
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
    return {"type": "value", "scale": True, "splitNumber": 3, **label, **grid, **more}


def _chart(title: str, series: list[Option], across: Option, up: Option) -> Option:
    names = list(dict.fromkeys(one["name"] for one in series if one.get("is_listed", True)))
    legend = {"data": names, "show": len(names) > 1, "selectedMode": False, "top": 2, "right": 8}
    legend |= {"itemWidth": 14, "itemGap": 8}
    # It starts after the title, and scrolls where it has no room. That cuts its text to the
    # height of an item.
    legend |= {
        "type": "scroll",
        "left": 9 * len(title) + 24,
        "itemHeight": 12,
        "icon": _BAR_IN_A_BOX,
    }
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
    """Return steps as the charts show them: in years, where a step has a length."""
    years = run.model.years_a_step
    return np.round(steps * years, 6) if years else steps


def _timed(run: LiveRun, rows: Any) -> Any:
    return rows.set_axis(_time(run, rows.index))


def _event_marks(run: LiveRun, first: int, labelled: bool) -> Option:
    model = run.model
    known = (
        known_parameters(model.name, model.parameters, {"model": type(model)})
        if model.changes
        else {}
    )
    words = defaultdict[int, dict[str, str]](dict)
    for step, change in model.changes.items():
        words[step] |= {n: f"{known[n].symbol or n} = {show_value(v)}" for n, v in change.items()}
    for shock in model.past_shocks:
        words[shock["step"]][f"shock {shock['step']}"] = "shock"
    # Of marks that stand close together, the last has the label, which says when each came.
    steps, marks, unsaid = sorted(step for step in words if step >= first), [], dict[str, str]()
    for step, following in pairwise([*steps, 2 * MOST_STEPS]):
        is_last = following - step > _ROOM_FOR_A_LABEL
        when = "" if is_last and not unsaid else f" at {_time(run, step):g}"
        unsaid |= {name: text + when for name, text in words[step].items()}
        name = "\n".join(list(unsaid.values())[-4:])
        marks.append({"xAxis": _time(run, step), "name": (name if is_last else "")})
        unsaid = {} if is_last else unsaid
    label = {"show": labelled, "formatter": "{b}", "rotate": 0}
    return {
        "silent": True,
        "z": 10,
        "symbol": "none",
        "lineStyle": {"color": RED, "type": "dashed", "width": 1.5},
        # At the foot of the line, where it hides no peak.
        "label": label
        | {
            "position": "insideStartTop",
            "align": "right",
            "verticalAlign": "bottom",
            "offset": [-4, -2],
            "textBorderColor": "#fff",
            "textBorderWidth": 3,
        },
        "data": marks,
    }


def _failure_marks(run: LiveRun, first: float, height: float) -> list[Option]:
    names = run.bank_names() if run.model.has_agents else ["the bank"]
    failures = {names[at]: step for at, step in run.model.failures.items()} | run.model.failed_funds
    points = [(_time(run, step), height, f"{name} fails") for name, step in failures.items()]
    points = [point for point in points if point[0] >= first]
    marker = {"type": "scatter", "symbol": "triangle", "symbolRotate": 180, "symbolSize": 12}
    return (
        [marker | {"name": "failure", "who": "failure", "data": points, "color": RED, "z": 5}]
        if points
        else []
    )


def colours_of(run: LiveRun) -> list[str]:
    """Return each bank's colour: that of its type, or else one of its own."""
    kinds = [kind or name for kind, name in zip(run.types(), run.bank_names(), strict=True)]
    places = {kind: at for at, kind in enumerate(dict.fromkeys(kinds))}
    colours = [*_BANK_COLOURS, *(f"hsl({137 * at % 360}, 55%, 50%)" for at in range(len(places)))]
    return [colours[places[kind]] for kind in kinds]


def _fund_lines(run: LiveRun, window: str) -> list[Option]:
    if not run.model.has_users_classes:
        return []
    funds = run.window(window).iloc[:, :_MOST_BANK_LINES]
    if funds.shape[1] > len(_FUND_COLOURS):
        return [_line("funds", funds[name], _FUND_COLOURS[0], 0.8) for name in funds]
    return [
        _line(name, funds[name], colour, 1.2)
        for name, colour in zip(funds, _FUND_COLOURS, strict=False)
    ]


def _leverage_lines(run: LiveRun, rows: pd.DataFrame) -> tuple[list[Option], Option]:
    # Leverage means nothing once equity is gone; a marker stands for it.
    actual = rows["leverage"].where(rows.get("equity", rows["price"]) > 0)
    lines, limits, top = [], {}, actual.max()
    if run.has_several_banks:
        banks = _timed(run, run.window("banks"))
        shown = evenly_spread(banks.shape[1], _MOST_BANK_LINES)
        names, types, colours = run.bank_names(), run.types(), colours_of(run)
        banks, is_few = banks.where(banks > 0), len({*colours}) <= len(_BANK_COLOURS)
        for at in banks.columns[shown]:
            line = _line(short(types[at] or names[at], 20), banks[at], colours[at], 0.9)
            lines.append(line | {"who": names[at], "is_listed": is_few})
        # The spike before a failure would flatten everything else.
        top = np.ceil(1.1 * np.nanquantile([*banks.to_numpy().ravel(), 1.0], 0.995))
        limits = {"min": 0, "max": float(top), "axisLabel": {"showMaxLabel": False}}
    lines += _fund_lines(run, "fund leverage")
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
    own = [f"{_OWN}{place}" for place in range(len(run.own_names()[:_MOST_OWN_CHARTS]))]
    if run.model.has_markets:
        return "prices", "losses", "leverage", "risk", *own
    return "prices", "leverage", "risk", "equity", "phase", *own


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

    def own(name: str) -> Option:
        return over_time(
            short(name, 32), "", [_line(name, _timed(run, run.window("own")[name]), BLUE)], {}
        )

    makers |= {f"{_OWN}{at}": partial(own, name) for at, name in enumerate(run.own_names())}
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
    lines += _fund_lines(run, "fund equity")
    return lines + (
        [_line("trader", rows["trader_equity"], GREY)] if "trader_equity" in rows else []
    )


def _loss_bars(run: LiveRun) -> Option:
    """The hardest hit come first. Where there is no room to name them all, the rest scroll."""
    losses, total = run.losses()
    order = np.argsort(-losses.fillna(np.inf).to_numpy(), kind="stable").tolist()
    bars = [
        {"value": percent, "itemStyle": {"color": RED if at in run.model.failures else BLUE}}
        for at, percent in zip(order, _numbers(100 * losses.iloc[order]), strict=True)
    ]
    series: list[Option] = [{"type": "bar", "name": "loss", "data": bars, "color": BLUE}]
    if run.plain:
        beside = _numbers(100 * run.plain.losses()[0].iloc[order])
        name = "no rule or limit"
        series.append({"type": "bar", "name": name, "data": beside, "color": _COMPANIONS[name]})
    labels = {"rotate": 35, "fontSize": 10, "width": 70, "overflow": "truncate", "interval": 0}
    banks = {
        "type": "category",
        "data": list(losses.index[order]),
        "axisLabel": labels,
        "nameGap": 0,
    }
    option = _chart(f"Loss: {share(total)} in all", series, banks, axis("", 0, scale=False))
    since = "at the shock, against the run with no shock" if run.twin else "at the start"
    option["title"] |= {"subtext": f"% of equity {since}", "itemGap": 12}
    option["grid"] |= {"top": 50, "bottom": 62}
    option["dataZoom"] = [
        {"type": "slider", "height": 10, "bottom": 2, "showDetail": False, "brushSelect": False}
    ]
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
