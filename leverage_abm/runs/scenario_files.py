"""Scenario files: the TOML that a user writes, and the summary.json that a run leaves."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from leverage_abm.common import migrations
from leverage_abm.common.documents import (
    FORMAT_VERSION,
    check_format_version,
    read_document,
    short_scenario_toml,
)
from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import normalise, with_keys
from leverage_abm.common.reading import accepted_words
from leverage_abm.models.parameters import AGENTS, canonical, parameters_of
from leverage_abm.models.parameters.bank_types import OF_A_TYPE
from leverage_abm.models.parameters.tables import ACCEPT, READING_KEYS, READINGS, as_lists
from leverage_abm.models.parameters.validation import NOT_IN_FILES, entry_parameters, spellings_of
from leverage_abm.registry import MODELS, SavedModel, model_class
from leverage_abm.runs.notes import UNREPEATABLE
from leverage_abm.runs.scenario import Scenario

SHARED_KEYS = (
    *("model", "steps", "preset", "burn_in", "engine"),
    *("parameters", "banks", "markets", "changes", "shocks"),
    *READING_KEYS,
)
STUDY_SCENARIO_KEYS = (*SHARED_KEYS, "model_class", "crash_size")
KEYS_OF_ONE_RUN = ("seed", "record_every", "record_banks")
_RUN_KEYS = (*SHARED_KEYS, *KEYS_OF_ONE_RUN, "model_class")
_REPORT_KEYS = (
    "format_version",
    "summary",
    "failures",
    "failed_funds",
    "feedback",
    "notes",
    "readings",
    "versions",
    "found_by",
    "files",
)
_SIGNS_OF_STUDIES = {
    ("method", "price_fall", "path", "replay", "until"): "fire-sale",
    ("models", "equal", "levels"): "compare",
    ("at", "horizon", "policies"): "stress",
    ("prices",): "calibrate` or `leverage-abm backtest",
    ("targets",): "tune",
    ("bounds",): "optimise` or `leverage-abm sensitivity",
}


def read_scenario(path: str | Path, **options: Any) -> dict[str, Any]:
    """A scenario file or a summary.json, as keywords: `simulate(**read_scenario(path))`.

    `options`, such as `banks` or `banks_sheet`, replace the file's own before a table is read.
    """
    keywords = read_scenario_alone(path)
    with blaming(path):
        return with_banks_file(keywords, Path(path).parent, **options)


def read_scenario_alone(path: str | Path) -> dict[str, Any]:
    """Read a scenario, and no other file: `banks` may still be the name of one."""
    document = read_document(Path(path))
    with blaming(path):
        refuse_a_study(document)
        if "summary" in document and document.get("seed", 0) is None:
            raise InputError(f"{UNREPEATABLE} `load` opens it.")
        if {"grid", "seeds"} & {normalise(key) for key in document}:
            raise InputError("it has a grid or seeds. Run it with `leverage-abm sweep`.")
        return as_keywords(document, _RUN_KEYS)


def refuse_a_study(document: dict[str, Any]) -> None:
    given = {normalise(key) for key in document}
    for keys, commands in _SIGNS_OF_STUDIES.items():
        if given & {*keys}:
            raise InputError(f"it is a study's file. Run it with `leverage-abm {commands}`.")


def with_banks_file(keywords: dict[str, Any], folder: Path, **options: Any) -> dict[str, Any]:
    """A table that a file names is found from its folder, and one in `options` from here."""
    if "banks" in options:
        # A saved run counts its banks, and these replace them.
        replaced = ("n_banks", "banks_decimal", "banks_sheet", "banks_columns", "holdings")
        keywords = {key: value for key, value in keywords.items() if key not in replaced}
    options = {
        n: Path(v).expanduser().absolute() if n in ("banks", "markets") else v
        for n, v in options.items()
    }
    accept = [word for one in (keywords, options) for word in accepted_words(one.get(ACCEPT))]
    given = keywords | options | {ACCEPT: accept}
    keywords, readings = as_lists(given, folder, str(keywords.get("model", "")))
    return (
        keywords | ({READINGS: readings} if readings else {}) | ({ACCEPT: accept} if accept else {})
    )


def without_keys_of_one_run(document: dict[str, Any], keep: Iterable[str] = ()) -> dict[str, Any]:
    # A saved run also says which engine it had, and that should not slow many runs down.
    was_saved = "record_every" in map(normalise, document)
    unused = {*KEYS_OF_ONE_RUN, *(["engine"] if was_saved else [])} - {*keep}
    return {key: value for key, value in document.items() if normalise(key) not in unused}


def as_keywords(document: dict[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """A file's settings and parameters side by side, under their own names."""
    if not document:
        raise InputError('it is empty. Start it with a line like model = "agents".')
    document = with_dotted_keys(migrations.with_long_keys(document, keys))
    given = {normalise(key): value for key, value in document.items()}
    version = check_format_version(given.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    model: Any = model_class(given.get("model", AGENTS)).name
    known = parameters_of(model)
    for key in given.keys() - {*keys, *_REPORT_KEYS, "seeds", "grid"}:
        if key in NOT_IN_FILES:
            raise InputError(f"{key} has no place in a file. Give it as an option or a keyword.")
        if key in _RUN_KEYS:
            fix = "Write seeds = [N]." if key == "seed" else "Remove it."
            raise InputError(f"{key} is for a single run, and has no use here. {fix}")
        if canonical(model, {key: None}, known, lenient=True).keys() <= known.keys():
            raise InputError(f"{key} is a parameter. Move it below a line [parameters].")

    settings = with_keys(document, (*keys, *_REPORT_KEYS), "setting")
    settings = {key: value for key, value in settings.items() if key not in _REPORT_KEYS}
    parameters = settings.pop("parameters", {})
    if not isinstance(parameters, dict):
        raise InputError("parameters must be a table: a line [parameters], then name = value.")
    if misplaced := {normalise(key) for key in parameters} & {*_RUN_KEYS} - {*keys}:
        raise InputError(f"{min(misplaced)} is for a single run, and has no use here. Remove it.")
    parameters = canonical(model, parameters, known, lenient=True)
    for name in ("banks", "markets"):
        if name in settings and parameters.get(name) is not None:
            raise InputError(f"{name} is given twice. Keep the [[{name}]] tables.")
    if "changes" in settings:
        settings["changes"] = read_changes(settings["changes"])
    parameters = migrations.unwritten_values(model, version) | parameters
    is_rejected = (
        isinstance(found_by := given.get("found_by"), dict) and found_by.get("fits") is False
    )
    if is_rejected or "model_class" in settings:
        model = SavedModel(model, str(settings.pop("model_class", "")), is_rejected)
    return parameters | settings | {"model": model}


def with_dotted_keys(document: dict[str, Any]) -> dict[str, Any]:
    """Undo TOML's reading of short.share = 0.3 as a table called short."""
    tables = {normalise(key): value for key, value in document.items()}
    listed = tables["banks"] if isinstance(tables.get("banks"), list) else []
    names = {normalise(bank.get("name")) for bank in listed if isinstance(bank, dict)}
    of_entries = spellings_of(entry_parameters([]) | OF_A_TYPE).keys()

    def joined(table: Any) -> Any:
        if not isinstance(table, dict):
            return list(map(joined, table)) if isinstance(table, list) else table
        found: dict[str, Any] = {}
        for key, value in table.items():
            inner = {*map(normalise, value)} if isinstance(value, dict) else set()
            if inner and (normalise(key) in names or inner <= of_entries):
                found |= {f"{key}.{name}": one for name, one in value.items()}
            else:
                found[key] = joined(value) if normalise(key) == "changes" else value
        return found

    def part(key: str, value: Any) -> Any:
        if key == "policies" and isinstance(value, dict):
            return {name: joined(policy) for name, policy in value.items()}
        return (
            joined(value)
            if key in ("parameters", "grid", "changes", "bounds", "baseline")
            else value
        )

    return {key: part(normalise(key), value) for key, value in document.items()}


def read_changes(tables: Any) -> dict[int, dict[str, Any]]:
    changes: dict[int, dict[str, Any]] = {}
    for table in tables if isinstance(tables, list) else [None]:
        values = {normalise(k): v for k, v in table.items()} if isinstance(table, dict) else {}
        step = values.pop("step", None)
        if not isinstance(step, int | float | str):
            raise InputError("each change needs a line [[changes]], then step = N and its values.")
        if step in changes:
            raise InputError(f"two changes are at step {step}. Merge them into one.")
        changes[step] = values  # type: ignore[index]
    return changes


def scenario_document(scenario: Scenario) -> dict[str, Any]:
    return {
        "model": scenario.model.name,
        **({} if scenario.model in MODELS.values() else {"model_class": scenario.model.__name__}),
        "steps": scenario.steps,
        "seed": scenario.seed,
        "burn_in": scenario.burn_in,
        "engine": scenario.engine,
        "record_every": scenario.record_every,
        "record_banks": scenario.record_banks,
        "parameters": scenario.parameters,
        "changes": [{"step": step, **change} for step, change in scenario.changes.items()],
        **({"shocks": scenario.shocks} if scenario.shocks else {}),
    }


def scenario_toml(scenario: Scenario) -> str:
    """A scenario file that repeats the run."""
    document = scenario_document(scenario)
    document["parameters"] = {k: v for k, v in scenario.parameters.items() if v is not None}
    return short_scenario_toml(document)
