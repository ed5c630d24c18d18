"""What a backtest says. Every sentence is made from its tables and settings."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from leverage_abm.common.reports.calls import values_in_words
from leverage_abm.common.reports.parts import Report, Table
from leverage_abm.common.wording import NO_VALUE, format_sentence, listed, percent, short, shown
from leverage_abm.empirical.backtest.history import History
from leverage_abm.empirical.backtest.measures import NO_GAIN, STRETCHES

BASELINE, FIXED = "none", "fixed"
ENOUGH_DAYS = 1_250  # counted ones, from which to judge losses
_MOST_FEATURED = 3
LIMITS = (
    "Riskiness is matched with hindsight, and trading costs nothing. The rule fixed sells nothing "
    "only because its owners refill its equity after each loss."
)
CONSTANT = (
    "It is the paper's rule with {factor:times} times the leverage. Equal capital removes such a "
    "constant, so this test cannot see its cost."
)
_DETAILS = {
    "riskiness": ("riskiness", "figure"),
    "mean_leverage": ("mean leverage", "figure"),
    "peak_to_trough": ("highest over lowest leverage", "figure"),
    "worst_loss": ("worst loss", "share"),
    "worst_sale": ("worst sale", "share"),
    "exceptions": ("exceptions", "share"),
    "worst_year": ("most in 250 rows", "count"),
}


def described(history: History, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings, and what the sentences need to know of the history."""
    counted = history.prices.index[settings["warm_up"] :]
    has_dates = isinstance(counted, pd.DatetimeIndex)
    return {
        **settings,
        "history": history.name,
        "step": history.step,
        "counted": len(counted),
        "dates": [f"{counted[end]:%Y-%m-%d}" for end in (0, -1)] if has_dates else [],
    }


def notes_on(table: pd.DataFrame, sizes: list[tuple[str, float, float]]) -> list[str]:
    return [
        *(f"{name} has no row of numbers: {why}." for name, why in table["problem"].items() if why),
        *(
            f"At a size of {percent(size)} the run of {name} breaks down. Its critical size is the "
            "size before, and may be up to twice that."
            for name, size, loss in sizes
            if math.isinf(loss)
        ),
    ]


def unit_of(settings: Mapping[str, Any]) -> str:
    """Return what the rows are, in the plural: "days", "weeks", or "steps of 14 days"."""
    count, _, unit = settings["step"].partition(" ")
    return f"{unit}s" if count == "one" else f"steps of {settings['step']}"


def history_in_words(settings: Mapping[str, Any]) -> str:
    """Return such as "S&P 500, 2000-01-03 to 2018-12-31"."""
    years = " to ".join(settings["dates"])
    length = f"{settings['counted']:,} {unit_of(settings)}"
    parts = [years] if years and unit_of(settings) == "days" else [years, length]
    return ", ".join(filter(None, [short(settings["history"], 60), *parts]))


def change_in_words(change: float) -> str:
    """Return such as "13% smaller". One history cannot show that two are the same."""
    if math.isnan(change):
        return "not comparable"
    size = abs(change)
    if size < 0.0005:
        return "within 0.1%"
    amount = f"{size:.1%}" if size < 0.0095 else percent(round(size, 2) if size < 0.99 else size)
    return f"{amount} {'larger' if change > 0 else 'smaller'}"


def _with_stretches(row: Any, measure: str, noun: str = "") -> str:
    change, count = row[f"{measure}_change"], row[f"{measure}_stretches"]
    if math.isnan(change) or not change:
        return change_in_words(change)
    return f"{change_in_words(change)}, in {count:.0f} of {STRETCHES}{noun}"


def _one_digit(size: float, down: bool = False) -> str:
    unit = 10.0 ** math.floor(math.log10(size))
    return f"{100 * unit * (math.floor if down else round)(size / unit):,.10g}%"


def _is_no_better(row: Any, table: pd.DataFrame) -> bool:
    return bool(row["tail_loss"] > (1 - NO_GAIN) * table["tail_loss"][FIXED])


def _size_of(name: str, table: pd.DataFrame, sizes: pd.DataFrame | None, about: str = "") -> str:
    if name == FIXED or table["problem"][name]:
        return "the yardstick" if name == FIXED else NO_VALUE
    if _is_no_better(table.loc[name], table):
        return "no gain on fixed"
    if math.isnan(size := table["critical_size"][name]):
        tried = [] if sizes is None else sizes["size"][sizes["policy"] == name].tolist()
        return f"above {_one_digit(tried[-1], down=True)}" if any(tried) else "not sought"
    return about + _one_digit(size) if size else "0%"


def beside_fixed(name: str, table: pd.DataFrame, unit: str = "days") -> str:
    """Return how a policy stands against fixed leverage, which never sells."""
    row = table.loc[name]
    change = row["tail_loss"] / table["tail_loss"][FIXED] - 1
    losses = f"its losses on the worst {unit} are {change_in_words(change)}"
    if change > NO_GAIN and row["forced_sale"] > 0:
        return f"fixed leverage beats it on both sides: against that, it sells more and {losses}"
    return f"against fixed leverage, which never sells, {losses}"


def is_a_constant(name: str, table: pd.DataFrame) -> bool:
    """Whether a policy is the paper's rule times a constant."""
    row, usual = table.loc[name], table["riskiness"][BASELINE]
    is_alike = abs(row["loss_change"]) < 5e-4 and abs(row["sale_change"]) < 5e-4
    return is_alike and abs(row["riskiness"] / usual - 1) > 0.01


def _against_fixed(name: str, who: str, table: pd.DataFrame, sizes: pd.DataFrame, unit: str) -> str:
    if _is_no_better(table.loc[name], table):
        return f"{who} has no critical size: with no followers, it is no better than fixed leverage"
    how = "even when" if math.isnan(table["critical_size"][name]) else "until"
    return (
        f"{who} beats fixed leverage on the worst {unit} {how} its followers hold "
        f"{_size_of(name, table, sizes, 'roughly ').replace('above ', '')} of the market's depth"
    )


def both_sides(row: Any, settings: Mapping[str, Any]) -> tuple[str, str]:
    """Return what a policy does to forced sales, and to losses, against the paper's rule."""
    unit = unit_of(settings)
    within = "" if unit == "days" else f" within {settings['var_days']} {unit}"
    return (
        f"forced sales{within} are {_with_stretches(row, 'sale', ' stretches')}",
        f"losses on the worst {unit} are {_with_stretches(row, 'loss')}",
    )


def _of_one(name: str, table: pd.DataFrame, sizes: pd.DataFrame, settings: Any) -> list[str]:
    unit, sizes_of = unit_of(settings), table["critical_size"]
    answer = ["Its {}. Its {}.".format(*both_sides(table.loc[name], settings))]
    papers = _against_fixed(BASELINE, "The paper's rule", table, sizes, unit)
    if name == FIXED:
        return [*answer, f"{papers}."]
    standing = beside_fixed(name, table, unit)
    answer[0] += f" {standing[0].upper()}{standing[1:]}."
    if is_a_constant(name, table):
        answer.insert(
            0,
            format_sentence(
                CONSTANT, factor=table["riskiness"][BASELINE] / table["riskiness"][name]
            ),
        )
    own = _against_fixed(name, "It", table, sizes, unit)
    if sizes_of[name] > 0 and sizes_of[BASELINE] > 0:
        return [*answer, f"{own}; the paper's rule, {_size_of(BASELINE, table, sizes)}."]
    return [*answer, f"{own}. {papers}."]


def _of_many(table: pd.DataFrame, sizes: pd.DataFrame, settings: Any) -> list[str]:
    rows, unit = table.drop([BASELINE, FIXED]).query("problem == ''"), unit_of(settings)

    def ends(measure: str) -> str:
        changes = rows[f"{measure}_change"].sort_values()
        return " to ".join(
            f"{change_in_words(changes.iloc[at])} ({short(changes.index[at], 24)})"
            for at in (0, -1)
        )

    within = "" if unit == "days" else f" within {settings['var_days']} {unit}"
    ranges = (
        (
            f"Forced sales{within} are from {ends('sale')}. Losses on the worst {unit} are from "
            f"{ends('loss')}."
        )
        if len(rows)
        else ""
    )
    fixed = both_sides(table.loc[FIXED], settings)[1]
    papers = _against_fixed(BASELINE, "The paper's rule", table, sizes, unit)
    return [
        one for one in (ranges, f"Fixed leverage never sells, and its {fixed}. {papers}.") if one
    ]


def too_short(settings: Mapping[str, Any]) -> list[str]:
    """Return a sentence, if the history is too short."""
    count, unit = settings["counted"], unit_of(settings)
    sentence = f"With {count:,} counted {unit}, the history is too short to judge losses."
    return [sentence] if count < ENOUGH_DAYS else []


def _answer(table: pd.DataFrame, sizes: pd.DataFrame, settings: Mapping[str, Any]) -> list[str]:
    own = settings["own"]
    if len(own) == 1 and not table["problem"][own[0]]:
        return _of_one(own[0], table, sizes, settings) + too_short(settings)
    if not 0 < len(own) <= _MOST_FEATURED:
        return _of_many(table, sizes, settings) + too_short(settings)
    answer = [
        f"{short(name)} cannot be given equal capital, and a note says why."
        if table["problem"][name]
        else "Under {}, {}, and {}".format(short(name), *both_sides(table.loc[name], settings))
        + ("." if name == FIXED else f"; {beside_fixed(name, table, unit_of(settings))}.")
        for name in own
    ]
    return [*answer[:-1], " ".join([answer[-1], *too_short(settings)])]


def table_of(table: pd.DataFrame, sizes: pd.DataFrame | None, settings: Mapping[str, Any]) -> Table:
    """Return both sides of each policy, with the user's own first."""
    rows, unit = [], unit_of(settings)
    for name in dict.fromkeys([BASELINE, *settings.get("own", ()), *table.index]):
        row, cells = table.loc[name], []
        for measure, column in (("sale", "forced_sale"), ("loss", "tail_loss")):
            change = "" if name == BASELINE else _with_stretches(row, measure)
            cells += [
                shown(row[column], "percent"),
                "no equal capital" if row["problem"] else change,
            ]
        label = "the paper's rule" if name == BASELINE else name
        rows.append([label, *cells, _size_of(name, table, sizes)])
    return Table(
        ["policy", "sales", "change", "loss", "change", "critical size"],
        rows,
        "The backtest: forced sales and losses, at equal capital",
        key=f"Sales are the part of holdings sold within {settings['var_days']} {unit}, and loss "
        "is the part of equity lost in one. Each is the mean of its worst hundredth. A change is "
        "from the paper's rule, with the number of stretches of history that agree in sign.",
    )


def report_of(table: pd.DataFrame, sizes: pd.DataFrame, settings: Mapping[str, Any]) -> Report:
    own = settings["own"]
    who = (
        listed(map(short, own)) if 0 < len(own) <= _MOST_FEATURED else f"{len(table) - 1} policies"
    )
    asked = (
        f"{who} on {history_in_words(settings)}, with the same mean margin of "
        f"{table['mean_margin'][BASELINE]:.1%} as the paper's rule."
    )
    facts = {**settings, "unit": unit_of(settings)}
    period = ", from {} to {}".format(*settings["dates"]) if settings["dates"] else ""
    assumed = [
        (
            "History",
            format_sentence("{counted:count} {unit} count", **facts)
            + f"{period}, after {settings['warm_up']:,} to warm up.",
        ),
        (
            "The bank",
            "It holds one asset, and its owners keep its equity constant. Its margin is equity "
            "over assets.",
        ),
        ("The paper's rule", format_sentence(_PAPERS_RULE, **facts)),
        ("Critical size", _CRITICAL_SIZE),
        ("Limits", LIMITS),
        *((f"Policy {n}", values_in_words(one)) for n, one in settings["policies"].items() if one),
    ]
    title = (
        "An exception is a loss above one step's Value-at-Risk, at equal capital. This is not "
        "the regulatory backtest."
    )
    details = [Table.of(table, "policy", _DETAILS, title)]
    return Report(
        "Backtest",
        asked,
        _answer(table, sizes, settings),
        [table_of(table, sizes, settings)],
        details,
        assumed,
    )


_PAPERS_RULE = (
    "Equity equals the Value-at-Risk at {var_level:given} over {var_days} {unit}. The newest "
    "return has a weight of {risk_decay:given} in risk, and a step closes {adjustment_speed:given} "
    "of the gap to the target."
)
_CRITICAL_SIZE = (
    "The part of the market's depth that a rule's followers must hold for their own trades to make "
    "their losses pass those of fixed leverage. A sale of 1% of the depth lowers the price by 1%. "
    "It is a rough figure, from one history."
)
