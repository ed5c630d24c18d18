"""What an uploaded file holds, and what using it would do. Reading one changes nothing."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any

from leverage_abm.dashboard.models import OWN_MODELS, values_of
from leverage_abm.dashboard.policy import OWN_RULES, name_of, rule_parameters, without
from leverage_abm.dashboard.sale import checked_sale
from leverage_abm.dashboard.session import LIVE, SALE, Session, check_page_limits
from leverage_abm.dashboard.tables import Tables
from leverage_abm.files.bank_columns import Titles
from leverage_abm.files.banks import names_a_file, read_banks
from leverage_abm.files.documents import read_document
from leverage_abm.files.listings import read_listing
from leverage_abm.files.markets import read_markets, with_depths
from leverage_abm.files.tables import read_tables
from leverage_abm.parameters import normalise
from leverage_abm.parameters.declaration import AGENTS, HOLDINGS
from leverage_abm.parameters.validation import entry_parameters
from leverage_abm.runs.scenario import Scenario
from leverage_abm.runs.scenario_files import KEYS_OF_ONE_RUN, read_scenario_alone
from leverage_abm.studies.fire_sales.system import MOST_BANKS
from leverage_abm.studies.fire_sales.words import scenario_in_words
from leverage_abm.studies.reports.calls import values_in_words
from leverage_abm.studies.reports.parts import Table
from leverage_abm.support.errors import InputError
from leverage_abm.support.wording import say, short, shown

if TYPE_CHECKING:
    from leverage_abm.dashboard.uploads import Upload

BANKS, MARKETS, SCENARIO = "banks", "markets", "scenario"
HOLDING = "holding"
_SETTINGS = (*KEYS_OF_ONE_RUN, "steps", "preset", "burn_in", "engine", "changes", "shocks")
_ROWS_SHOWN, _COLUMNS_SHOWN = 5, 12

Entries = list[dict[str, Any]]


@dataclass(frozen=True)
class Reading:
    """`words` say what was read, and what `use` will do."""

    words: str
    use: Callable[[], None]
    tables: list[Table] = field(default_factory=list)


def of_banks(session: Session, upload: "Upload") -> Reading:
    tables = session.tables
    with upload.as_file() as path:
        _note_choices(upload, path)
        own = _markets_beside(upload, path)
        banks, markets = _banks_in(upload, path, own or tables.next_markets or tables.markets)
    return _of_both(
        session,
        replace(tables, banks=banks, markets=markets, banks_file=upload),
        upload.name,
        bool(own),
    )


def of_markets(session: Session, upload: "Upload") -> Reading:
    tables = session.tables
    with upload.as_file() as path:
        _note_choices(upload, path)
        markets = _markets_in(upload, path)
        if not any(len(market) > 1 for market in markets):
            raise InputError(
                f"{upload.name} has no column of volume, depth, size or volatility. Is it a table "
                "of markets?"
            )
        if len(upload.sheets) > 1 and (banks := _holders(upload, markets)):
            return _of_both(
                session,
                replace(tables, banks=banks, markets=markets, banks_file=upload),
                upload.name,
                True,
            )
    names = {normalise(market["name"]) for market in markets}
    held = {normalise(name) for bank in tables.banks or () for name in bank.get("holdings", ())}
    banks = _holders(tables.banks_file, markets) if tables.banks_file else None
    banks = banks or (tables.banks if held else None)
    if banks and held <= names:
        return _of_both(session, replace(tables, banks=banks, markets=markets), upload.name, True)

    def keep() -> None:
        tables.next_markets = tables.by_name[upload.name.lower()] = markets
        session.messages = [f"Now upload the banks that hold the markets of {upload.name}."]

    why = "The banks on the page hold other markets" if held else "No banks of yours hold them"
    words = say(
        "{count:# market|# markets}. {why}, so they will wait for their banks.",
        count=len(markets),
        why=why,
    )
    return Reading(words, keep, [_preview(markets, "market")])


def _note_choices(upload: "Upload", path: Path) -> None:
    upload.sheets = [name for name, _ in read_tables(path) if name]
    if upload.kind == BANKS:
        upload.titles = []
        with suppress(InputError), warnings.catch_warnings(action="ignore"):  # reading it says why
            is_known = Titles(entry_parameters([], HOLDINGS)).is_known
            sheet = upload.answers.get("banks_sheet")
            with read_listing(BANKS, path, sheet, is_known, MOST_BANKS) as listing:
                upload.titles = [title for title in dict.fromkeys(listing.titles) if title]


def _markets_in(upload: "Upload", path: Path) -> Entries:
    found = read_markets(
        path, decimal=upload.answers.get("decimal"), sheet=upload.answers.get("markets_sheet")
    )
    found[:] = with_depths(found)  # it keeps its unit, against which the banks' is checked
    return found


def _markets_beside(upload: "Upload", path: Path) -> Entries | None:
    """Those on another sheet of a workbook of banks."""
    if "markets_sheet" in upload.answers:
        return _markets_in(upload, path)
    if len(upload.sheets) > 1:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            found = _markets_in(upload, path)
            return found if any(len(market) > 1 for market in found) else None
    return None


def _banks_in(
    upload: "Upload", path: Path, markets: Entries | None
) -> tuple[Entries, Entries | None]:
    """With the markets, if they hold any of them."""
    meanings = upload.answers.get("columns", {})
    held = [title for title, meaning in meanings.items() if meaning == HOLDING]
    if {*map(normalise, held)} - {normalise(market["name"]) for market in markets or ()}:
        markets = None
    banks = read_banks(
        path,
        decimal=upload.answers.get("decimal"),
        sheet=upload.answers.get("banks_sheet"),
        columns={title: meaning for title, meaning in meanings.items() if meaning != HOLDING},
        markets=markets,
        holdings=held or None,
    )
    return banks, markets if any("holdings" in bank for bank in banks) else None


def _holders(upload: "Upload", markets: Entries) -> Entries | None:
    """The banks in that file, if they hold any of these markets."""
    with suppress(InputError), upload.as_file() as path, warnings.catch_warnings(action="ignore"):
        banks, held = _banks_in(upload, path, markets)
        return banks if held else None
    return None


def _of_both(session: Session, new: Tables, name: str, with_markets: bool) -> Reading:
    assert new.banks
    previews = [
        _preview(new.banks, "bank"),
        *([_preview(new.markets, "market")] if with_markets and new.markets else []),
    ]
    words = say("{count:# bank|# banks}", count=len(new.banks))
    if not new.have_holdings:
        model = session.model if session.model_class.name == AGENTS else AGENTS
        values = _with_banks(session, model, new)
        alone = " and no values" if all(len(bank) == 1 for bank in new.banks) else ""
        words += (
            f", with no holdings{alone}. They will replace the run, in the model {model}. If some "
            "columns are holdings, upload their markets first, or choose so below."
        )
        return Reading(words, partial(_use_in_a_model, session, new, name, model, values), previews)
    names = [market["name"] for market in new.markets or ()]
    settings = session.sale.fitting(names)
    words += say(
        ", with holdings in {count:# market|# markets}.",
        count=len(names or new.banks[0]["holdings"]),
    )
    if new.markets and all(
        market.keys() & {"volume", "depth", "size"} and "volatility" in market
        for market in new.markets
    ):
        checked_sale(new.banks, new.markets, settings)
        words += " They will open as a fire sale."
    else:
        check_page_limits(values_of(HOLDINGS, new.as_values()))
        words += (
            " The model holdings can run them. A fire sale needs each market's volume and "
            "volatility."
        )
    return Reading(words, partial(_use_in_a_sale, session, new, name, settings), previews)


def _with_banks(session: Session, model: str, tables: Tables) -> dict[str, Any]:
    """The values on the page, with these banks. The rule stays, even in another model."""
    values = without({"n_banks", "banks", "markets"}, session.values)
    if model != session.model:
        kept = ("rule", *rule_parameters({"rule": values.get("rule")}))
        values = {name: value for name, value in values.items() if name in kept}
    check_page_limits(values_of(model, values | tables.as_values()))
    return values | tables.as_values()


def _adopt(session: Session, new: Tables, name: str) -> None:
    tables = session.tables
    is_of_banks = new.banks_file is not tables.banks_file
    tables.banks, tables.markets, tables.banks_file = new.banks, new.markets, new.banks_file
    tables.by_name[name.lower()] = (new.banks if is_of_banks else new.markets) or []
    if new.markets:
        tables.next_markets = None


def _use_in_a_model(
    session: Session, new: Tables, name: str, model: str, values: dict[str, Any]
) -> None:
    session.load(model, values, f"The {len(values['banks'])} banks of {name}.")
    _adopt(session, new, name)
    session.sale.take(session.sale.fitting([]))
    session.view = LIVE


def _use_in_a_sale(session: Session, new: Tables, name: str, settings: dict[str, Any]) -> None:
    """The run stays as it is. Pressing holdings opens these banks there too."""
    _adopt(session, new, name)
    session.sale.take(settings)
    session.systems[HOLDINGS], session.messages = new.as_values(), []
    session.view, session.playing = SALE, False


def _preview(entries: Entries, corner: str) -> Table:
    """As it was understood, so that a wrong unit or column shows."""
    rows = []
    for place, entry in enumerate(entries[:_ROWS_SHOWN]):
        own = {key.removeprefix("initial_"): one for key, one in entry.items() if key != "holdings"}
        own |= {f"holds {market}": money for market, money in entry.get("holdings", {}).items()}
        rows.append({"name": place} | own)
    columns = list(dict.fromkeys(key for row in rows for key in row))[:_COLUMNS_SHOWN]
    cells = [
        [
            shown(row.get(key), "figure" if isinstance(row.get(key), float) else "")
            for key in columns
        ]
        for row in rows
    ]
    return Table([corner, *columns[1:]], cells, more=len(entries) - len(rows))


def of_scenario(session: Session, upload: "Upload") -> Reading:
    with upload.as_file() as path:
        if path.suffix not in (".toml", ".json"):
            raise InputError(
                f"{upload.name} is no scenario, which is a .toml or .json file. A table goes "
                "under Banks or Markets."
            )
        document = {normalise(key): value for key, value in read_document(path).items()}
        if document.keys() & {"method", "price_fall", "path"}:
            return _of_a_sale(session, document)
        keywords = read_scenario_alone(path)
    for key in (BANKS, MARKETS):
        keywords |= {key: _uploaded(session, keywords[key], key)} if key in keywords else {}
    if isinstance(rule := keywords.get("rule"), str):
        keywords["rule"] = OWN_RULES.get(rule, rule)
    model = keywords.pop("model")
    model = model.class_name if getattr(model, "class_name", "") in OWN_MODELS else model
    settings: dict[str, Any] = {"seed": session.seed}
    settings |= {name: keywords.pop(name) for name in _SETTINGS if name in keywords}
    settings["record_banks"] = False
    scenario = Scenario.checked(OWN_MODELS.get(model, model), keywords, **settings)
    check_page_limits(scenario.parameters)
    words = say(
        "The model {model}, for {steps:# step|# steps} on seed {seed}, with {values}, "
        "{changes:# change|# changes} and {shocks:# shock|# shocks}. It will replace the run.",
        model=model,
        steps=scenario.steps,
        seed=scenario.seed,
        changes=len(scenario.changes),
        shocks=len(scenario.shocks),
        values=short(values_in_words(keywords), 300) or "its defaults",
    )
    if session.values.get("rule") not in (None, scenario.parameters.get("rule")):
        words += (
            f" It does not have the rule {name_of(session.values['rule'])}, which the page has now."
        )
    if scenario.engine == "compiled":
        words += (
            " This page runs the Mesa engine. The file's compiled run parts from it by round-off."
        )
    return Reading(words, partial(_use_scenario, session, str(model), scenario, upload.name))


def _uploaded(session: Session, table: Any, key: str) -> Any:
    """A page reads no file of the server's."""
    if not names_a_file(table):
        return table
    if (wanted := PureWindowsPath(table).name).lower() not in session.tables.by_name:
        raise InputError(f"It takes its {key} from {wanted}. Upload that file first.")
    if (
        key == BANKS
        and session.tables.banks_file
        and session.tables.banks_file.name.lower() == wanted.lower()
    ):
        return session.tables.banks  # with the holdings that later markets have shown
    return session.tables.by_name[wanted.lower()]


def _use_scenario(session: Session, model: str, scenario: Scenario, name: str) -> None:
    seed, session.seed = session.seed, scenario.seed
    try:
        session.load(
            model,
            scenario.parameters,
            f"The scenario {name}.",
            scenario.steps,
            changes=scenario.changes,
            shocks=scenario.shocks,
        )
    except InputError:
        session.seed = seed
        raise
    session.view = LIVE


def _of_a_sale(session: Session, document: dict[str, Any]) -> Reading:
    """The study file of a fire sale."""
    document.pop("format_version", None)
    banks, markets = (_uploaded(session, document.pop(key, None), key) for key in (BANKS, MARKETS))
    setting = checked_sale(banks, markets, document)
    new = Tables(setting.asked["banks"].entries, setting.markets)
    settings = {
        key: one for key, one in setting.described(setting.asked).items() if key in document
    }
    words = say(
        "A fire sale of {count:# bank|# banks}. {scenario}",
        count=len(new.banks or ()),
        scenario=scenario_in_words(setting.description()),
    )
    return Reading(
        words,
        partial(_use_in_a_sale, session, new, "", settings),
        [_preview(new.banks or [], "bank")],
    )
