"""All that a fire sale is asked, checked; and its cases, as the arrays that a method takes."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import choose, normalise
from leverage_abm.common.reading import Reading, ask, settle, words_in
from leverage_abm.empirical.fire_sales.history import History, days_in_words, read_history
from leverage_abm.empirical.fire_sales.inputs import FIRE_SALE_SETTINGS, INPUTS, USUAL_DAYS
from leverage_abm.empirical.fire_sales.methods import DAILY, METHODS
from leverage_abm.empirical.fire_sales.paths import read_path
from leverage_abm.empirical.fire_sales.system import Banks, checked_banks, read_system
from leverage_abm.empirical.readers import scales
from leverage_abm.models.parameters.holdings import DEPTH_OF_VOLUME
from leverage_abm.models.parameters.population import MarketNames
from leverage_abm.models.parameters.tables import ACCEPT, READING_KEYS, READINGS

Values = dict[str, Any]  # every setting of one case, with its `banks`
OF_PRICES, OF_PATHS = (
    ("decimal", "sheet", "day_first", "yields_sheet"),
    ("path_decimal", "path_sheet"),
)
CASE_KEYS = (*FIRE_SALE_SETTINGS, "path", "replay", "frozen", "sell_first", "banks")
KEYS = tuple(key for key in CASE_KEYS if key not in ("banks", "prepared"))  # of the first case
SCENARIO_KEYS = ("price_fall", "yield_rise", "path")
BY_MARKET = ("price_fall", "yield_rise", "purchases")  # one value for all markets, or some by name
DEFAULTS: Values = {name: one.default for name, one in FIRE_SALE_SETTINGS.items()} | {
    "path": None,
    "replayed": "",  # the first and the last day of a path from history, in words
    "frozen": [],
    "sell_first": [],
    "rule": None,
}
_SMALL_RISE = 10  # basis points, below which a user has more likely meant percent
_OF_DAILY_METHODS = ("sell_first", *(name for name, one in INPUTS.items() if one.is_daily))


@dataclass(eq=False)
class Setting:
    """The markets, and the case that was asked for.

    Attributes:
        given: the names of the settings that the user gave.
        estimated: the days from which volatilities or correlations come, in words.
    """

    markets: list[dict[str, Any]]
    history: History | None
    reading: Mapping[str, Any]
    asked: Values = field(default_factory=dict)
    given: set[str] = field(default_factory=set)
    estimated: str = ""
    estimate_days: int = 0
    readings: list[Reading] = field(default_factory=list)  # of every table, those of cases too
    accept: Any = None

    @classmethod
    def checked(cls, banks: Any, markets: Any, keywords: Mapping[str, Any]) -> Self:
        given = {normalise(key): value for key, value in keywords.items() if value is not None}
        of_tables, of_prices, of_paths = (
            {key: given.pop(key) for key in keys if key in given}
            for keys in ((*READING_KEYS, READINGS), OF_PRICES, OF_PATHS)
        )
        accept = of_tables.pop(ACCEPT, None)
        banks, markets, readings = read_system(banks, markets, of_tables)
        tables: dict[str, Any] = {
            what: given.pop(what) for what in ("prices", "yields") if what in given
        }
        estimate = given.pop("estimate", None)
        if not tables and (lacking := [*of_prices, *(["estimate"] if estimate else [])]):
            raise InputError(
                f"{lacking[0]} is for a table of prices, and none is given. Give prices."
            )
        setting = cls(
            markets, read_history(tables, markets, of_prices) if tables else None, of_paths
        )
        setting.readings = readings + (setting.history.readings if setting.history else [])
        setting.accept = accept
        with setting.asking():
            start = DEFAULTS | {"banks": setting._banks(banks)}
            scales.ask_of_markets(setting.readings, markets, start["banks"].holdings.sum(axis=0))
            setting._estimate_and_check(start, given, estimate)
        return setting

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Put the questions that arise. They come before any error, which one may explain."""
        try:
            yield
        except InputError:
            settle(self.readings, self.accept)
            raise
        settle(self.readings, self.accept)

    def _estimate_and_check(self, start: Values, given: Mapping[str, Any], estimate: Any) -> None:
        needs_estimate = "correlation" not in given or any(
            "volatility" not in one for one in self.markets
        )
        if self.history and (needs_estimate or estimate):
            returns = self.history.to_estimate_from(estimate, given.get("replay"))
            start |= self._estimate(returns)
        self._check_volatilities()
        self.given, self.asked = set(given), self.changed(start, given, KEYS)

    def _banks(self, given: Any) -> Banks:
        banks = checked_banks(given, self.markets)
        self.readings += banks.readings
        scales.ask_of_banks(self.readings, banks.entries)
        return banks

    def _estimate(self, returns: pd.DataFrame) -> Values:
        for market, volatility in zip(self.markets, returns.std(), strict=True):
            market.setdefault("volatility", volatility)
        self.estimated, self.estimate_days = days_in_words(returns.index), len(returns)
        return {"correlation": np.atleast_2d(np.corrcoef(returns.to_numpy().T))}

    def _check_volatilities(self) -> None:
        for market in self.markets:
            if "volatility" not in market and "volume" in market:
                raise self._lacks_volatility(market, "Its depth")

    def _lacks_volatility(self, market: Mapping[str, Any], who: str) -> InputError:
        return InputError(
            f"The market {market['name']!r} has no volatility. {who} needs it, so give a day's, "
            "like 0.003, or a table of prices."
        )

    def need_volatilities(self, who: str) -> None:
        for market in self.markets:
            if "volatility" not in market:
                raise self._lacks_volatility(market, who)

    @cached_property
    def names(self) -> MarketNames:
        return MarketNames(self.markets)

    @cached_property
    def volatilities(self) -> np.ndarray:
        return np.array([market.get("volatility", np.nan) for market in self.markets])

    @cached_property
    def prices_before(self) -> pd.DataFrame:
        """The prices before the scenario: those up to a replay's start, or else all."""
        prices = self.history.prices if self.history else pd.DataFrame(columns=self.names.names)
        replayed = self.asked["replayed"]
        return prices.loc[: replayed.split()[0]] if replayed else prices

    @cached_property
    def returns_before(self) -> np.ndarray:
        """The log returns before the scenario, by day and market."""
        if self.history is None:
            return np.empty((0, len(self.markets)))
        return self.history.returns.loc[self.prices_before.index[1:]].dropna().to_numpy()

    def depths(self, at_size: bool = False) -> np.ndarray:
        """Return each market's depth. With `at_size`, any size takes the place of a volume."""
        return np.array(
            [
                DEPTH_OF_VOLUME * one["volume"] / one["volatility"]
                if "volume" in one and not (at_size and "size" in one)
                else one.get("depth") or one["size"]
                for one in self.markets
            ]
        )

    def by_market(self, value: Any) -> list[float]:
        """Return a value for each market, from one for all or some by name."""
        if isinstance(value, dict):
            return [value.get(name, 0.0) for name in self.names.names]
        return [value] * len(self.markets)

    def covariance(self, correlation: Any) -> np.ndarray:
        """Σ, of a day's returns."""
        if not isinstance(correlation, np.ndarray):
            correlation = np.where(np.eye(len(self.markets)), 1.0, correlation)
        volatilities = np.nan_to_num(self.volatilities)
        return correlation * np.outer(volatilities, volatilities)

    def changed(
        self, values: Values, changes: Mapping[str, Any], keys: Sequence[str] = CASE_KEYS
    ) -> Values:
        """Return the values with these changes checked. One kind of scenario replaces another."""
        changes = {key if key in keys else _known(key, keys): one for key, one in changes.items()}
        kinds = [key for key in (*SCENARIO_KEYS, "replay") if key in changes]
        has_path = "path" in changes or "replay" in changes
        if has_path and len(kinds) > 1:
            raise InputError(f"{kinds[-2]} and {kinds[-1]} both give the scenario. Keep one.")
        values = dict(values)
        if kinds:
            dropped = SCENARIO_KEYS if has_path else ["path"]
            values |= {key: DEFAULTS[key] for key in (*dropped, "replayed")}
        if "replay" in changes:
            values |= self._replay(changes.pop("replay"))
        if "banks" in changes:
            values["banks"] = self._banks(changes.pop("banks"))
            changes.setdefault("frozen", values["frozen"])
        for key, value in changes.items():
            values[key] = self._checked(key, value, values["banks"])
        if values["path"] and "fall_days" in changes and values["fall_days"] > 1:
            raise InputError(
                "fall_days is for a price_fall, and a path has its own days. Leave it out."
            )
        length = scenario_days(values)
        if length > (values["days"] or length):
            raise InputError(
                f"The scenario lasts {length:,} days, and days is {values['days']:,}. Leave days "
                "out."
            )
        if METHODS[values["method"]].needs_volatility and np.isnan(self.volatilities).any():
            self.need_volatilities(f"The method {values['method']}")
        if not METHODS[values["method"]].is_daily and (names := daily_inputs_in(values)):
            raise InputError(
                f"The method {values['method']} takes one step, and no {names[0]}. Use "
                f"{' or '.join(DAILY)}, or leave that out."
            )
        return values

    def _replay(self, days: Any) -> Values:
        if self.history is None:
            raise InputError("replay takes its days from a table of prices. Give prices.")
        prices = self.history.replayed(days)
        path = (prices.iloc[1:] / prices.iloc[0] - 1).to_dict("records")
        return {"path": path, "replayed": days_in_words(prices.index)}

    def _checked(self, key: str, value: Any, banks: Banks) -> Any:
        if key == "path":
            path, readings = read_path(value, self.names, self.reading)
            self.readings += readings
            return path
        if key == "frozen":
            return [banks.names[place] for place in banks.places_of(value)]
        if key == "correlation":
            return self._correlation(value)
        if key == "sell_first":
            return self._markets_in(value)
        declared = INPUTS[key]
        if key in BY_MARKET and hasattr(value, "items"):
            with blaming(key):
                numbers = {name: declared.number_in(one) for name, one in value.items()}
                checked = self.names.spell(numbers, declared.parameter)
        else:
            checked = declared.parameter.check(declared.number_in(value))
        if key == "yield_rise":
            self._check_durations(checked)
            self._ask_of_rises(value, checked)
        if key == "purchases" and isinstance(checked, float) and checked and len(self.markets) > 1:
            raise InputError(
                f"purchases go by market, like {{{self.names.names[0]!r}: {checked:g}}}. Name each."
            )
        return checked

    def _markets_in(self, names: Any) -> list[str]:
        with blaming("sell_first"):
            names = [names] if isinstance(names, str) or not np.iterable(names) else names
            names = list(map(self._name_of, names))
            if len(set(names)) < len(names):
                raise InputError("it names a market twice. Keep one.")
        return names

    def _check_durations(self, rises: Any) -> None:
        lacking = [one["name"] for one in self.markets if "duration" not in one]
        if isinstance(rises, dict):
            lacking = [name for name in lacking if rises.get(name)]
        elif not rises or len(lacking) < len(self.markets):
            return
        if lacking:
            raise InputError(
                f"yield_rise needs a duration in years, and {lacking[0]!r} has none. Add a column "
                "duration to the table of markets."
            )

    def _ask_of_rises(self, given: Any, rises: Any) -> None:
        typed = given.values() if hasattr(given, "items") else [given]
        rise = max(map(abs, self.by_market(rises)))
        if 0 < rise < _SMALL_RISE and not any(
            str(one).strip()[-1].lower() in "%ps" for one in typed
        ):
            text = (
                f"yield_rise is in basis points, so {rise:g} is {rise / 100:g}%. For {rise:g}%, "
                f"give {100 * rise:g}."
            )
            ask(scales.record_of("settings", self.readings), "units", text)
        lacking = [one["name"] for one in self.markets if "duration" not in one]
        record = scales.record_of("markets", self.readings) if lacking and rise else None
        if record and not isinstance(rises, dict) and "blank" not in words_in([record]):
            ask(
                record,
                "blank",
                f"{lacking[0]!r} has no duration, so no rise in yields reaches it. Give it one, or "
                f"0.",
            )

    def _correlation(self, value: Any) -> float | np.ndarray:
        count = len(self.markets)
        if isinstance(value, str) or not np.iterable(value):
            number = FIRE_SALE_SETTINGS["correlation"].check(value)
            if number * (count - 1) < -1:
                raise InputError(
                    f"{count} markets cannot all have a correlation below {-1 / (count - 1):.3g}. "
                    "Raise it."
                )
            return number
        if isinstance(value, Mapping | pd.DataFrame):
            value = self._in_markets_order(pd.DataFrame(value))
        try:
            matrix = np.array(value, float)
        except (TypeError, ValueError):
            matrix = np.empty(0)
        if matrix.shape != (count, count) or not np.isfinite(matrix).all():
            raise InputError(
                f"correlation must be a number, or {count} rows of {count} numbers, in the "
                "markets' order."
            )
        is_sound = np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1)
        if not (is_sound and np.linalg.eigvalsh(matrix)[0] > -1e-8):
            raise InputError(
                "No markets can have these correlations. The matrix must be symmetric, with 1 on "
                "its diagonal and no eigenvalue below 0."
            )
        return matrix

    def _in_markets_order(self, table: pd.DataFrame) -> pd.DataFrame:
        """A label is a market's name, even if it is a number. Only 0, 1, 2... are no labels."""
        names = self.names.names
        counts = list(range(len(names)))
        if list(table.columns) == counts and {*map(str, counts)} != {*names}:
            if list(table.index) == counts:
                return table
            table = table.set_axis(table.index, axis=1)
        elif list(table.index) == counts and {*map(str, counts)} != {*names}:
            table = table.set_axis(table.columns)
        with blaming("correlation"):
            table = table.rename(index=self._name_of, columns=self._name_of)
            for labels in (table.index, table.columns):
                if labels.has_duplicates:
                    raise InputError(f"it has {labels[labels.duplicated()][0]!r} twice. Keep one.")
        return table.reindex(index=names, columns=names)

    def _name_of(self, label: Any) -> str:
        return self.names[f"{label:g}" if isinstance(label, float) else str(label)]

    def described(self, values: Values, keys: Collection[str] = KEYS) -> dict[str, Any]:
        """Return these keys' values as JSON and TOML can hold them, and `fire_sale` takes them."""
        unused = ("price_fall", "yield_rise", "fall_days") if values["path"] else ("path",)
        return {
            key: one.tolist() if isinstance(one := values[key], np.ndarray) else one
            for key in KEYS
            if key in keys and key in values and key not in unused
        }

    def description(self) -> dict[str, Any]:
        """A result's `settings`."""
        system = {"banks": self.asked["banks"].entries, "markets": self.markets}
        dates = {"estimated": self.estimated, "replayed": self.asked["replayed"]}
        accept = {ACCEPT: words} if (words := words_in(self.readings)) else {}
        return self.described(self.asked) | system | dates | accept


def daily_inputs_in(values: Values) -> list[str]:
    """Return the inputs in use that only the methods that go day by day take."""
    of_banks = values["banks"].given
    return [
        name
        for name in _OF_DAILY_METHODS
        if name in of_banks or values.get(name) != DEFAULTS.get(name)
    ]


def least_days(values: Values) -> int:
    """Return the days for which a case runs. If none are given, it goes on while banks sell."""
    return values["days"] or max(USUAL_DAYS, scenario_days(values) + 10)


def scenario_days(values: Values) -> int:
    return len(values["path"]) if values["path"] else values["fall_days"]


def _known(key: str, keys: Sequence[str]) -> str:
    if normalise(key) in ("rule", "prepared") and "banks" not in keys:
        raise InputError(
            f"{key} belongs in a further case of fire_sale, like cases={{'mine': "
            "{'rule': Mine}}, or fire-sale --rule. The first row, a reverse test and a rescue take "
            "none."
        )
    if normalise(key) in ("until", "among", "window"):
        raise InputError(f"{key} is for reverse_stress. Call that, or give --until.")
    if normalise(key) in ("seed", "seeds", "steps"):
        raise InputError(
            f"A fire sale has no noise and counts days, so it takes no {key}. Leave it out."
        )
    return choose(key, keys, "setting")
