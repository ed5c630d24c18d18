"""The state of the page's fire sale. It needs no browser."""

import base64
import io
import warnings
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from leverage_abm.dashboard.tables import Tables
from leverage_abm.parameters import choose
from leverage_abm.parameters.fire_sales import FIRE_SALE_SETTINGS, USUAL_FALL
from leverage_abm.studies.fire_sales.reverse import ReverseStress, reverse_stress
from leverage_abm.studies.fire_sales.setting import KEYS, Setting
from leverage_abm.studies.fire_sales.study import FireSale, fire_sale, fire_sale_of
from leverage_abm.support.errors import InputError

ALL = "all markets"
MOST_BANKS, MOST_MARKETS, MOST_DAYS = 500, 40, 250  # beyond these the answer would lag
USUAL: dict[str, Any] = {"price_fall": USUAL_FALL}
GOALS: dict[str, dict[str, float]] = {
    "a loss of 10%": {"loss": 0.1},
    "a loss of 25%": {"loss": 0.25},
    "one more bank below the minimum": {"below_minimum": 1},
    "five more below the minimum": {"below_minimum": 5},
    "one failure": {"failures": 1},
}


def checked_sale(banks: Any, markets: Any, settings: Mapping[str, Any]) -> Setting:
    """Never a file's name: neither an address nor an upload may make the server read one."""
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
    """With no banks of the user's, it is of the made-up ones.

    Attributes:
        settings: those of `fire_sale` that are not at their defaults.
        buying: the market whose purchases the control shows.
        goal: that of the reverse test, which `is_reversed` once it is asked for.
        problem: why the user's tables give no fire sale.
    """

    def __init__(self, tables: Tables) -> None:
        self._tables, self.settings = tables, dict(USUAL)
        self.buying, self.goal, self.is_reversed = ALL, next(iter(GOALS)), False
        self.errors: dict[str, str] = {}
        self.problem = ""
        self._setting: Setting | None = None
        self._result: FireSale | None = None

    def system(self) -> tuple[Any, Any]:
        tables = self._tables
        return (tables.banks, tables.markets or []) if tables.have_holdings else (None, None)

    @property
    def setting(self) -> Setting | None:
        if self._setting is None and not self.problem:
            try:
                if self._tables.have_holdings and not self._tables.markets:
                    raise InputError("Now upload the markets that these banks hold.")
                self._setting = checked_sale(*self.system(), self.settings)
            except InputError as error:
                self.problem = str(error)
        return self._setting

    @property
    def result(self) -> FireSale | None:
        if self._result is None and self.setting:
            try:
                self._result = fire_sale_of(self.setting, systemic=False)
            except InputError as error:
                self.problem = str(error)
        return self._result

    def take(self, settings: Mapping[str, Any]) -> None:
        """With other tables, or other settings."""
        self.settings, self.errors, self.problem = dict(settings), {}, ""
        self._setting = self._result = None
        self.buying, self.is_reversed = ALL, False

    def fitting(self, names: list[str]) -> dict[str, Any]:
        """The settings, without what names a market that is gone, or any bank."""
        kept = {key: one for key, one in self.settings.items() if key != "frozen"}
        named = [one for one in kept.values() if isinstance(one, dict)] + kept.get("path", [])
        if any(one.keys() - {*names} for one in named) or isinstance(kept.get("correlation"), list):
            return USUAL | {
                key: one for key, one in kept.items() if not isinstance(one, dict | list)
            }
        return kept

    def by_market(self, key: str) -> dict[str, float]:
        assert self.setting
        return dict(
            zip(
                self.setting.names.names,
                self.setting.by_market(self.setting.asked[key]),
                strict=True,
            )
        )

    def set(self, name: str, text: Any) -> None:
        """Take a control's value. A bad one changes nothing, and leaves a message in `errors`."""
        assert self.setting
        self.errors = {}
        try:
            if name == "buying":
                self.buying = choose(text, [ALL, *self.setting.names.names], "market")
            elif name == "goal":
                self.goal, self.is_reversed = choose(text, GOALS, "goal"), False
            else:
                self._change(self._changes_for(name, text))
        except InputError as error:
            self.errors[name] = str(error)

    def _changes_for(self, name: str, text: Any) -> dict[str, Any]:
        assert self.setting
        names, key = self.setting.names.names, "price_fall" if name.startswith("fall_") else name
        value = FIRE_SALE_SETTINGS[key].check(text)
        if name.startswith("fall_"):
            return {key: self.by_market(key) | {names[int(name.removeprefix("fall_"))]: value}}
        if key == "purchases" and self.buying != ALL:
            return {key: self.by_market(key) | {self.buying: value}}
        if key == "purchases":  # shared as the banks' holdings are
            held = self.setting.asked["banks"].holdings.sum(axis=0)
            return {key: dict(zip(names, (value * held / (held.sum() or 1)).tolist(), strict=True))}
        return {key: value}

    def _change(self, changes: dict[str, Any]) -> None:
        assert self.setting
        asked = self.setting.changed(self.setting.asked, changes)
        self._setting, self._result, self.problem = replace(self.setting, asked=asked), None, ""
        dropped = ("path",) if "price_fall" in changes else ()
        self.settings = {
            key: one for key, one in self.settings.items() if key not in dropped
        } | changes
        self.is_reversed &= "price_fall" in changes  # the reverse test does not depend on the falls

    def use_falls(self, falls: dict[str, float]) -> None:
        self._change({"price_fall": falls})

    def reverse_job(self) -> Callable[[], ReverseStress]:
        """This job and the next hold things as they are now, and can be done in a thread."""
        settings = {
            key: one for key, one in self.settings.items() if key not in ("price_fall", "path")
        }
        return partial(
            reverse_stress, *self.system(), until=GOALS[self.goal], progress=False, **settings
        )

    def download_job(self) -> Callable[[], str]:
        return partial(_zipped, *self.system(), dict(self.settings))


def _zipped(banks: Any, markets: Any, settings: dict[str, Any]) -> str:
    """The report and the study file that repeats it, in base 64."""
    result, buffer = fire_sale(banks, markets, progress=False, **settings), io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("report.html", result.page())
        archive.writestr("scenario.toml", result._scenario())
    return base64.b64encode(buffer.getvalue()).decode()
