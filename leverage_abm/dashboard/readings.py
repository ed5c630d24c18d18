"""What an uploaded file holds, and what using it would do. Reading one changes nothing."""

from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import PureWindowsPath
from typing import Any

from leverage_abm.common.documents import read_document
from leverage_abm.common.errors import InputError
from leverage_abm.common.names import normalise
from leverage_abm.common.reading import Questions, accepted_words
from leverage_abm.common.reports.calls import values_in_words
from leverage_abm.common.reports.parts import Table
from leverage_abm.common.wording import format_sentence, short, shown
from leverage_abm.dashboard.models import BANK_CLASSES, OWN_MODELS, values_of
from leverage_abm.dashboard.policy import (
    OWN_RULES,
    name_of,
    rule_parameters,
    without_banks,
)
from leverage_abm.dashboard.sale import CASES, REVERSE_KEYS, checked_cases, checked_sale
from leverage_abm.dashboard.session import LIVE, SALE, Session, check_page_limits
from leverage_abm.dashboard.tables import BANKS, MARKETS, File, Tables
from leverage_abm.empirical.fire_sales.words import scenario_in_words
from leverage_abm.empirical.readers.banks import names_a_file
from leverage_abm.models.parameters.declaration import AGENTS, HOLDINGS
from leverage_abm.models.parameters.tables import ACCEPT, READINGS, as_lists
from leverage_abm.runs.scenario import Scenario
from leverage_abm.runs.scenario_files import KEYS_OF_ONE_RUN, read_scenario_alone

_SETTINGS = (*KEYS_OF_ONE_RUN, "steps", "preset", "burn_in", "engine", "changes", "shocks")
_OF_A_SALE = {"method", "price_fall", "yield_rise", "path", "until"}
_COUNTS = {BANKS: "{count:# bank|# banks}", MARKETS: "{count:# market|# markets}"}
_ROWS_SHOWN, _COLUMNS_SHOWN = 5, 14


@dataclass(frozen=True)
class Reading:
    """An upload as it was read. `words` say what it holds, and what `use` will do."""

    words: str
    use: Callable[[], None]
    tables: list[Table] = field(default_factory=list)


def of_table(session: Session, kind: str, file: File, view: str, has_sheets: bool) -> Reading:
    """A file for one of the two places of the view that it was uploaded in."""
    tables = replace(session.sale.tables if view == SALE else session.tables, **{kind: file})
    with suppress(InputError):
        if has_sheets and _have_holdings(Tables(file, file).lists):  # a workbook with both tables
            tables = Tables(file, file)
    _refuse_the_other_kind(kind, file)
    try:
        lists, misfit = tables.lists, ""
    except InputError as error:
        # A file that is sound alone may wait for the other, or one could never change the unit.
        try:
            lists, misfit = Tables(**{kind: file}).lists, str(error)
        except InputError:
            raise error from None
    waits = bool(misfit)
    if not misfit:
        try:
            model = HOLDINGS if view != SALE and _have_holdings(lists) else ""
            if view != SALE or len(tables.files()) == 1:
                as_lists(
                    lists | {READINGS: deepcopy(tables.readings), ACCEPT: tables.accept},
                    model=model,
                )
        except Questions as questions:  # columns that nothing uses may be holdings
            if tables.markets or any(word != "unused" for _, _, word in questions.asked):
                raise
            waits = True
    shown_kinds = [one for one, own in tables.files().items() if own is file]
    words = " and ".join(
        format_sentence(_COUNTS[one], count=len(lists[one])) for one in shown_kinds
    )
    previews = [_preview(lists[one], one.removesuffix("s")) for one in shown_kinds]
    if view != SALE:
        effect, use = _for_the_run(session, tables, {} if waits else lists)
    else:
        trial = session.sale.with_tables(tables)
        if not trial.plain and isinstance(trial.refusal, Questions):
            raise trial.refusal
        effect = "The fire sale will use them." if trial.plain else "There is no answer yet."
        misfit, use = trial.problem, partial(setattr, session, "sale", trial)
    return Reading(f"{words}. {effect} {misfit}".strip(), use, previews)


def _refuse_the_other_kind(kind: str, file: File) -> None:
    def has(one: str, keys: set[str]) -> bool:
        with suppress(InputError):
            return any(keys & entry.keys() for entry in Tables(**{one: file}).lists[one])
        return False

    signs = {BANKS: {"initial_equity"}, MARKETS: {"volume", "depth", "size", "volatility"}}
    other = MARKETS if kind == BANKS else BANKS
    if not has(kind, signs[kind]) and has(other, signs[other]):
        raise InputError(
            f"{file.name} is a table of {other}. Upload it under {other.capitalize()}."
        )
    if kind == MARKETS and not any(len(one) > 1 for one in Tables(markets=file).lists[MARKETS]):
        raise InputError(
            f"{file.name} has no column of volume, depth, size or volatility. Add one."
        )


def _have_holdings(lists: dict[str, Any]) -> bool:
    return any("holdings" in bank for bank in lists.get(BANKS, ()))


def _for_the_run(
    session: Session, tables: Tables, lists: dict[str, Any]
) -> tuple[str, Callable[[], None]]:
    if BANKS not in lists:
        waiting = (
            "The run stays as it is, until banks and markets that fit have been uploaded. If the "
            "banks have no holdings, set their other columns to ignore."
        )
        return waiting, partial(setattr, session, "tables", tables)
    name = HOLDINGS if _have_holdings(lists) else AGENTS
    model = session.model if session.model_class.name == name else name
    values = without_banks(session.values)
    if model != session.model:  # the rule stays, even in another model
        kept = ("rule", *rule_parameters({"rule": values.get("rule")}))
        values = {key: value for key, value in values.items() if key in kept}
    values |= lists if name == HOLDINGS else {BANKS: lists[BANKS]}
    check_page_limits(values_of(model, values))

    def use() -> None:
        assert tables.banks
        story = format_sentence(
            "The {count:bank|# banks} of {name}.", count=len(lists[BANKS]), name=tables.banks.name
        )
        session.load(model, values, story)
        session.tables = tables

    advice = (
        ""
        if name == HOLDINGS
        else " The banks have no holdings. If some columns are, upload their markets too."
    )
    return f"This will replace the run, in the model {model}.{advice}", use


def _preview(entries: list[dict[str, Any]], corner: str) -> Table:
    """The first rows as they were understood, so that a wrong unit or column shows."""
    rows = []
    for place, entry in enumerate(entries[:_ROWS_SHOWN]):
        own = {key.removeprefix("initial_"): one for key, one in entry.items() if key != "holdings"}
        own |= {f"holds {market}": money for market, money in entry.get("holdings", {}).items()}
        rows.append({"name": place} | own)
    columns = list(dict.fromkeys(key for row in rows for key in row))[:_COLUMNS_SHOWN]
    cells = [
        [shown(one := row.get(key), "figure" if isinstance(one, float) else "") for key in columns]
        for row in rows
    ]
    return Table([corner, *columns[1:]], cells, more=len(entries) - len(rows))


def of_scenario(session: Session, file: File, view: str) -> Reading:
    with file.opened() as path:
        if path.suffix.lower() not in (".toml", ".json"):
            raise InputError(
                f"{file.name} is no scenario, which is a .toml or .json file. A table goes "
                "under Banks or Markets."
            )
        document = {normalise(key): value for key, value in read_document(path).items()}
        if document.keys() & _OF_A_SALE:
            return _of_a_sale(session, document, file, view)
        keywords = read_scenario_alone(path)
    tables = _tables_named(session, keywords, file.name)
    keywords |= tables.lists
    if isinstance(rule := keywords.get("rule"), str):
        keywords["rule"] = OWN_RULES.get(rule, rule)
    if isinstance(name := keywords.get("bank_class"), str):
        keywords["bank_class"] = BANK_CLASSES.get(name, name)
    model, accept = keywords.pop("model"), accepted_words(keywords.pop(ACCEPT, ()))
    as_lists(
        keywords | {ACCEPT: [*accept, *tables.accept, *file.answers.get(ACCEPT, ())]},
        model=str(model),
    )
    model = model.class_name if getattr(model, "class_name", "") in OWN_MODELS else model
    settings: dict[str, Any] = {"seed": session.seed}
    settings |= {name: keywords.pop(name) for name in _SETTINGS if name in keywords}
    settings["record_banks"] = False
    scenario = Scenario.checked(OWN_MODELS.get(model, model), keywords, **settings)
    check_page_limits(scenario.parameters)
    words = format_sentence(
        "The model {model}, for {steps:# step|# steps} on seed {seed}, with {values}, "
        "{changes:# change|# changes} and {shocks:# shock|# shocks}. It replaces the run{where}.",
        model=model,
        steps=scenario.steps,
        seed=scenario.seed,
        changes=len(scenario.changes),
        shocks=len(scenario.shocks),
        values=short(values_in_words(keywords), 300) or "its defaults",
        where="" if view == LIVE else f', under "{LIVE}"',
    )
    if session.values.get("rule") not in (None, scenario.parameters.get("rule")):
        rule = name_of(session.values["rule"])
        words += f" It does not have the rule {rule}, which the page has now."
    if scenario.engine == "compiled":
        words += " This page runs on Mesa, from which the file's compiled run parts by round-off."

    def use() -> None:
        events = {"changes": scenario.changes, "shocks": scenario.shocks, "seed": scenario.seed}
        story = f"The scenario {file.name}."
        session.load(str(model), scenario.parameters, story, scenario.steps, **events)
        session.tables = tables

    return Reading(words, use)


def _tables_named(session: Session, document: dict[str, Any], source: str) -> Tables:
    """Take the tables out of a document. The page reads no file of the server's."""
    places = (session.tables, session.sale.tables)
    files = {}
    for kind in (kind for kind in (BANKS, MARKETS) if document.get(kind) is not None):
        if not names_a_file(table := document.pop(kind)):
            if not isinstance(table, list):
                raise InputError(f"Its {kind} must be a list, or the name of a file.")
            files[kind] = File(source, table)
            continue
        wanted = PureWindowsPath(table).name
        uploaded = (one.files()[kind] for one in places if kind in one.files())
        if not (found := [file for file in uploaded if file.name.lower() == wanted.lower()]):
            raise InputError(f"It takes its {kind} from {wanted}. Upload that file first.")
        files[kind] = found[-1 if session.view == SALE else 0]
    return Tables(**files)


def _of_a_sale(session: Session, document: dict[str, Any], file: File, view: str) -> Reading:
    """The study file of a fire sale, or of a reverse test."""
    document.pop("format_version", None)
    cases = document.pop("cases", {})
    tables = _tables_named(session, document, file.name)
    accept = [*accepted_words(document.pop(ACCEPT, ())), *file.answers.get(ACCEPT, ())]
    reverse = {key: document.pop(key) for key in REVERSE_KEYS if key in document}
    setting = checked_sale(
        tables.lists.get(BANKS),
        tables.lists.get(MARKETS),
        document | {ACCEPT: [*accept, *tables.accept]},
    )
    sale = session.sale.with_tables(tables)
    sale.chosen = setting.described(setting.asked, document)
    own = {name: case for name, case in checked_cases(cases).items() if name not in CASES}
    sale.chosen |= {key: one for key, one in (("cases", own), (ACCEPT, accept)) if one}
    sale.reverse_until(reverse)
    words = format_sentence(
        "A {study} of {count:# bank|# banks}. {scenario} It will replace the fire sale{where}.",
        study="reverse test" if reverse else "fire sale",
        count=len(entries := setting.asked["banks"].entries),
        scenario="" if reverse else scenario_in_words(setting.description()),
        where="" if view == SALE else f', under "{SALE}"',
    )
    return Reading(words, partial(setattr, session, "sale", sale), [_preview(entries, "bank")])
