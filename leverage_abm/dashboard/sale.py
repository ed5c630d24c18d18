"""The state of the page's fire sale. It needs no browser."""

import base64
import io
import warnings
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose, normalise
from leverage_abm.common.reading import with_doubts
from leverage_abm.common.wording import listed
from leverage_abm.dashboard.tables import BANKS, MARKETS, Tables
from leverage_abm.empirical.fire_sales.inputs import INPUTS, USUAL_FALL
from leverage_abm.empirical.fire_sales.reverse import ReverseStress, reverse_stress
from leverage_abm.empirical.fire_sales.setting import BY_MARKET, KEYS, SCENARIO_KEYS, Setting
from leverage_abm.empirical.fire_sales.study import FireSale, fire_sale, fire_sale_of

ALL = "all markets"
MOST_BANKS, MOST_MARKETS, MOST_DAYS = 500, 40, 250  # beyond these the answer would lag
USUAL: dict[str, Any] = {"price_fall": USUAL_FALL}
CASES = {"with no purchases": "purchases", "with no lending": "lending"}
REVERSE_KEYS = ("until", "among", "window")
GOALS: dict[str, dict[str, Any]] = {
    "a loss of 10%": {"until": {"loss": 0.1}},
    "a loss of 25%": {"until": {"loss": 0.25}},
    "one more bank below the minimum": {"until": {"below_minimum": 1}},
    "five more below the minimum": {"until": {"below_minimum": 5}},
    "one failure": {"until": {"failures": 1}},
}
_OF_OWN_TABLES = ("path", "frozen", "sell_first", "correlation", "yield_rise")  # may not fit others


def checked_sale(banks: Any, markets: Any, settings: Mapping[str, Any]) -> Setting:
    """Check a fire sale for the page. Neither an address nor an upload may name a file to read."""
    if foreign := settings.keys() - {*KEYS} | settings.keys() & {"replay"}:
        raise InputError(
            f"This page takes no {min(foreign)}. Run it with `leverage-abm fire-sale`."
        )
    if not all(isinstance(one, list | None) for one in (banks, markets, settings.get("path"))):
        raise InputError("This page reads no file that another names. Upload each table itself.")
    if len(banks or ()) > MOST_BANKS or len(markets or ()) > MOST_MARKETS:
        raise InputError(
            f"This page takes {MOST_BANKS} banks and {MOST_MARKETS} markets. Run more with "
            "`leverage-abm fire-sale`."
        )
    with warnings.catch_warnings(action="ignore"):  # the upload has shown them
        setting = Setting.checked(banks, markets, settings)
    if setting.asked["days"] > MOST_DAYS:
        raise InputError(
            f"This page follows {MOST_DAYS} days. Run more with `leverage-abm fire-sale`."
        )
    return setting


class Sale:
    """The page's fire sale: of the user's tables, or else of the made-up banks.

    Attributes:
        chosen: the settings of `fire_sale` that the user has chosen, with these tables or others.
        settings: those in force. They have the example's fall, if it `has_usual_fall`.
        buying: the market whose purchases the control shows.
        goal: that of the reverse test, which `is_reversed` once it is asked for.
        problem: why the tables give no fire sale.
        doubts: what the readers said of the tables, and of choices that do not fit them.
    """

    def __init__(self, tables: Tables | None = None) -> None:
        self.tables, self.chosen = tables or Tables(), dict[str, Any]()
        self.buying, self.goal, self.is_reversed = ALL, next(iter(GOALS)), False
        self.goals, self.errors = dict(GOALS), dict[str, str]()
        self.problem, self.doubts = "", list[str]()
        self.settings, self.has_usual_fall = dict[str, Any](), False

    def with_tables(self, tables: Tables) -> "Sale":
        """A fire sale of other tables, with the same choices."""
        other = Sale(tables)
        other.chosen, other.goal, other.goals = dict(self.chosen), self.goal, self.goals
        return other

    def system(self) -> tuple[Any, Any]:
        if len(files := self.tables.files()) == 1:
            raise InputError(f"Now upload the {MARKETS if BANKS in files else BANKS}.")
        return self.tables.lists.get(BANKS), self.tables.lists.get(MARKETS)

    @cached_property
    def setting(self) -> Setting | None:
        try:
            system, unused = self.system(), list[str]()
            self.settings = self._fitting(checked_sale(*system, {}), unused)
            setting = checked_sale(*system, self.settings)
        except InputError as error:
            self.problem = str(error)
            return None
        self.doubts = with_doubts([*setting.notes, *unused], self.tables.readings)
        return setting

    def _fitting(self, plain: Setting, cautions: list[str]) -> dict[str, Any]:
        """The choices that these tables can take. The others are kept, for tables that can."""
        names, fitting = {normalise(name): name for name in plain.names.names}, {}
        for key, value in self.chosen.items():
            if key in BY_MARKET and isinstance(value, dict):
                if gone := [name for name in value if value[name] and normalise(name) not in names]:
                    cautions.append(f"Your {key} for {listed(gone)} is not used: no such market.")
                value = {
                    names[n]: one for at, one in value.items() if (n := normalise(at)) in names
                }
            if value != {}:
                fitting[key] = value
        for key in fitting.keys() & {*_OF_OWN_TABLES}:
            try:
                checked_sale(
                    plain.asked[BANKS].entries,
                    plain.markets,
                    {key: fitting[key], "days": MOST_DAYS},
                )
            except InputError as error:
                cautions.append(f"Your {key} is not used. {error}")
                del fitting[key]
        self.has_usual_fall = not fitting.keys() & {*SCENARIO_KEYS}
        return USUAL | fitting if self.has_usual_fall else fitting

    @cached_property
    def result(self) -> FireSale | None:
        if not self.setting:
            return None
        try:
            return fire_sale_of(self.setting, self._cases(), systemic=False)
        except InputError as error:
            self.problem = str(error)
            return None

    def _cases(self) -> dict[str, Any]:
        """The same without what the central bank does, to compare with."""
        assert self.setting
        in_use = {
            "purchases": any(self.by_market("purchases").values()),
            "lending": self.setting.asked["lending"],
        }
        return {name: {key: 0} for name, key in CASES.items() if in_use[key]}

    def by_market(self, key: str) -> dict[str, float]:
        assert self.setting
        values = self.setting.by_market(self.setting.asked[key])
        return dict(zip(self.setting.names.names, values, strict=True))

    def set(self, name: str, text: Any) -> None:
        """Take a control's value. A bad one changes nothing, and leaves a message in `errors`."""
        assert self.setting
        self.errors = {}
        try:
            if name == "buying":
                self.buying = choose(text, [ALL, *self.setting.names.names], "market")
            elif name == "goal":
                self.goal, self.is_reversed = choose(text, self.goals, "goal"), False
            else:
                self.change(self._changes_for(name, text))
        except InputError as error:
            self.errors[name] = str(error)

    def _changes_for(self, name: str, text: Any) -> dict[str, Any]:
        assert self.setting
        names, key = self.setting.names.names, "price_fall" if name.startswith("fall_") else name
        value = INPUTS[key].parameter.check(INPUTS[key].number_in(text))
        # The example's fall is no part of a scenario that the user sets for their own tables.
        is_first = bool(self.tables.files()) and self.has_usual_fall
        if name.startswith("fall_"):
            others = {} if is_first else self.by_market(key)
            return {key: others | {names[int(name.removeprefix("fall_"))]: value}}
        if key == "yield_rise" and self.has_usual_fall:
            return {key: value, "price_fall": 0.0}
        if key == "purchases" and self.buying != ALL:
            return {key: self.by_market(key) | {self.buying: value}}
        if key == "purchases":  # shared as the banks' holdings are
            held = self.setting.asked[BANKS].holdings.sum(axis=0)
            return {key: dict(zip(names, (value * held / (held.sum() or 1)).tolist(), strict=True))}
        return {key: value}

    def change(self, changes: dict[str, Any]) -> None:
        assert self.setting
        self.setting = replace(
            self.setting, asked=self.setting.changed(self.setting.asked, changes)
        )
        vars(self).pop("result", None)
        is_a_fall = bool(changes.keys() & {*SCENARIO_KEYS})
        self.chosen, self.settings = (
            {key: one for key, one in old.items() if key != "path" or not is_a_fall} | changes
            for old in (self.chosen, self.settings)
        )
        self.has_usual_fall &= not is_a_fall
        self.is_reversed &= is_a_fall  # the reverse test does not depend on the falls

    def reverse_until(self, keywords: Mapping[str, Any]) -> None:
        """Ask for the reverse test that a study file's REVERSE_KEYS give, if it has any."""
        if "until" in keywords:
            same = (name for name, goal in GOALS.items() if goal == keywords)
            self.goal, self.is_reversed = next(same, "the study file's goal"), True
            self.goals = GOALS | {self.goal: dict(keywords)}

    def reverse_job(self) -> Callable[[], ReverseStress]:
        """Return the reverse test as things stand now, as a job for a thread."""
        settings = {key: one for key, one in self.settings.items() if key not in SCENARIO_KEYS}
        keywords = settings | self.goals[self.goal]
        return partial(reverse_stress, *self.system(), progress=False, **keywords)

    def download_job(self) -> Callable[[], str]:
        job = partial(
            fire_sale, *self.system(), cases=self._cases(), progress=False, **self.settings
        )
        return partial(_zipped, job, self.reverse_job() if self.is_reversed else None)


def _zipped(job: Callable[[], FireSale], reverse_job: Callable[[], ReverseStress] | None) -> str:
    """Return a zip file, in base 64, of each report and the study file that repeats it."""
    result, buffer = job(), io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        if reverse_job:
            worst = reverse_job()
            archive.writestr("reverse-test.html", worst.page())
            archive.writestr("reverse-test.toml", worst._scenario())
            note = f"The reverse test, in full in reverse-test.html: {worst.headline}"
            result = replace(result, notes=[note, *result.notes])
        archive.writestr("report.html", result.page())
        archive.writestr("scenario.toml", result._scenario())
    return base64.b64encode(buffer.getvalue()).decode()
