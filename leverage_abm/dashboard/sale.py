"""The state of the page's fire sale. It needs no browser."""

import base64
import io
import zipfile
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose, normalise
from leverage_abm.common.reading import WORDS, accepted_words
from leverage_abm.dashboard.tables import BANKS, MARKETS, Tables
from leverage_abm.empirical.fire_sales.inputs import INPUTS, USUAL_FALL
from leverage_abm.empirical.fire_sales.reverse import ReverseStress, reverse_stress
from leverage_abm.empirical.fire_sales.setting import (
    DEFAULTS,
    KEYS,
    SCENARIO_KEYS,
    Setting,
    least_days,
)
from leverage_abm.empirical.fire_sales.study import FireSale, fire_sale, fire_sale_of
from leverage_abm.models.parameters.tables import ACCEPT, READINGS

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
_NO_FILES = "This page reads no file that another names. Upload each table itself."


def checked_cases(cases: Any) -> dict[str, Any]:
    """Return a study file's further cases, none of which may name a file to read."""
    if not (isinstance(cases, dict) and all(isinstance(one, dict) for one in cases.values())):
        raise InputError("Each case needs a line like [cases.release], and then its settings.")
    for case in cases.values():
        if any(
            normalise(key) in (BANKS, "path") and not isinstance(one, list)
            for key, one in case.items()
        ):
            raise InputError(_NO_FILES)
    return cases


def checked_sale(banks: Any, markets: Any, settings: Mapping[str, Any]) -> Setting:
    """Check a fire sale for the page. Neither an address nor an upload may name a file to read."""
    if foreign := settings.keys() - {*KEYS, ACCEPT} | settings.keys() & {"replay"}:
        raise InputError(
            f"This page takes no {min(foreign)}. Run it with `leverage-abm fire-sale`."
        )
    if not all(isinstance(one, list | None) for one in (banks, markets, settings.get("path"))):
        raise InputError(_NO_FILES)
    if len(banks or ()) > MOST_BANKS or len(markets or ()) > MOST_MARKETS:
        raise InputError(
            f"This page takes {MOST_BANKS} banks and {MOST_MARKETS} markets. Run more with "
            "`leverage-abm fire-sale`."
        )
    setting = Setting.checked(banks, markets, settings)
    if least_days(setting.asked) > MOST_DAYS:
        raise InputError(
            f"This page follows {MOST_DAYS} days. Run more with `leverage-abm fire-sale`."
        )
    return setting


class Sale:
    """The page's fire sale: of the user's tables, or else of the made-up banks.

    Attributes:
        chosen: the keywords of `fire_sale` that the user has chosen. The page shows them all.
        buying: the market whose purchases the control shows.
        goal: that of the reverse test, which `is_reversed` once it is asked for.
        refusal: why there is no answer.
    """

    def __init__(self, tables: Tables | None = None) -> None:
        self.tables, self.chosen = tables or Tables(), dict[str, Any]()
        self.buying, self.goal, self.is_reversed = ALL, next(iter(GOALS)), False
        self.goals, self.errors = dict(GOALS), dict[str, str]()
        self.refusal: InputError | None = None

    def with_tables(self, tables: Tables) -> "Sale":
        """A fire sale of other tables, with the same choices."""
        other = Sale(tables)
        other.chosen, other.goal, other.goals = dict(self.chosen), self.goal, self.goals
        other.chosen.pop(ACCEPT, None)  # it was said of the old tables
        return other

    @property
    def problem(self) -> str:
        return str(self.refusal or "")

    def system(self) -> tuple[Any, Any]:
        if len(files := self.tables.files()) == 1:
            raise InputError(f"Now upload the {MARKETS if BANKS in files else BANKS}.")
        return self.tables.lists.get(BANKS), self.tables.lists.get(MARKETS)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in force. Only the made-up banks have a shock of their own."""
        chosen = {key: one for key, one in self.chosen.items() if key != "cases"}
        has_usual_fall = not (self.tables.files() or chosen.keys() & {*SCENARIO_KEYS})
        accept = [*self.tables.accept, *accepted_words(chosen.get(ACCEPT))]
        return (USUAL if has_usual_fall else {}) | chosen | ({ACCEPT: accept} if accept else {})

    @cached_property
    def plain(self) -> Setting | None:
        """The tables under no setting, for which the page draws its controls."""
        try:
            system, accept = self.system(), self.settings.get(ACCEPT)
            checked_sale(*system, {ACCEPT: list(WORDS)})
            readings = deepcopy(self.tables.readings)
            return Setting.checked(*system, {ACCEPT: accept, READINGS: readings})
        except InputError as error:
            self.refusal = error
            return None

    @cached_property
    def setting(self) -> Setting | None:
        try:
            return self.plain and checked_sale(*self.system(), self.settings)
        except InputError as error:
            self.refusal = error
            return None

    @cached_property
    def result(self) -> FireSale | None:
        if not self.setting:
            return None
        try:
            asked = self.setting.asked
            has_own_shock = asked[BANKS].given & {"loss", "outflow", "hidden_loss"}
            if not (has_own_shock or self.settings.keys() & {*SCENARIO_KEYS}):
                raise InputError("Your banks have no shock yet. Set a fall, or a rise in yields.")
            return fire_sale_of(self.setting, self._cases(), systemic=False)
        except InputError as error:
            self.refusal = error
            return None

    def _cases(self) -> dict[str, Any]:
        """The study file's, and the same without what the central bank does."""
        in_use = {
            "purchases": any(self.by_market("purchases").values()),
            "lending": self.value("lending"),
        }
        without = {name: {key: 0} for name, key in CASES.items() if in_use[key]}
        return without | checked_cases(self.chosen.get("cases", {}))

    def value(self, key: str) -> Any:
        """Return what a control shows, even while the settings are refused."""
        return self.setting.asked[key] if self.setting else self.settings.get(key, DEFAULTS[key])

    def by_market(self, key: str) -> dict[str, float]:
        assert self.plain
        return dict(zip(self.plain.names.names, self.plain.by_market(self.value(key)), strict=True))

    def set(self, name: str, text: Any) -> None:
        """Take a control's value. A bad one changes nothing, and leaves a message in `errors`."""
        assert self.plain
        self.errors = {}
        try:
            if name == "buying":
                self.buying = choose(text, [ALL, *self.plain.names.names], "market")
            elif name == "goal":
                self.goal, self.is_reversed = choose(text, self.goals, "goal"), False
            else:
                self.change(self._changes_for(name, text))
        except InputError as error:
            self.errors[name] = str(error)

    def _changes_for(self, name: str, text: Any) -> dict[str, Any]:
        assert self.plain
        names, key = self.plain.names.names, "price_fall" if name.startswith("fall_") else name
        value = INPUTS[key].parameter.check(INPUTS[key].number_in(text))
        if name.startswith("fall_"):
            return {key: self.by_market(key) | {names[int(name.removeprefix("fall_"))]: value}}
        if key == "purchases" and self.buying != ALL:
            return {key: self.by_market(key) | {self.buying: value}}
        if key == "purchases":  # shared as the banks' holdings are
            held = self.plain.asked[BANKS].holdings.sum(axis=0)
            return {key: dict(zip(names, (value * held / (held.sum() or 1)).tolist(), strict=True))}
        return {key: value}

    def change(self, changes: dict[str, Any]) -> None:
        """Take these settings. Once there is an answer, one that would end it is refused."""
        if setting := self.setting:
            setting = replace(setting, readings=deepcopy(setting.readings))
            with setting.asking():
                setting.asked = setting.changed(setting.asked, changes)
        is_a_fall = bool(changes.keys() & {*SCENARIO_KEYS})
        self._choose(
            {key: one for key, one in self.chosen.items() if key != "path" or not is_a_fall}
            | changes
        )
        if setting:
            self.setting = setting
        self.is_reversed &= is_a_fall  # the reverse test does not depend on the falls

    def clear(self, key: str) -> None:
        self._choose({name: one for name, one in self.chosen.items() if name != key})
        self.is_reversed = False

    def _choose(self, chosen: dict[str, Any]) -> None:
        self.chosen, self.refusal = chosen, self.refusal if not self.plain else None
        for name in ("setting", "result"):
            vars(self).pop(name, None)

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
