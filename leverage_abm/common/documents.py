"""TOML and JSON files, with errors that name the line and the fix."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import normalise, with_keys
from leverage_abm.common.parameter import Parameter, plain
from leverage_abm.common.text import read_text

FORMAT_VERSION = 2  # of scenario files, study files and runs
DOCUMENT_LIMIT = 20_000_000

_DEEPEST = 20
_TEXT = r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*"""  # a string or a comment
_BOOLEAN = re.compile(_TEXT + r"|(?<=[=\[,\s])(true|false)(?=[ \t]*(?:[,\]}#]|$))", re.I | re.M)
# tomllib's time and memory grow with the square of a dotted key's parts.
_LONG_KEY = re.compile(rf"\.(?:[ \t]*+[\w-]++[ \t]*+\.){{{_DEEPEST}}}")
_HINTS = (
    (r"[“”„‘’«»]", 'Use straight quotes ("), not curly ones.'),
    (r"[−–—]\s*\d", "Use a plain hyphen (-) as the minus sign."),
    (r"\d,\d", "Write numbers with a decimal point and no commas, like 0.15 or 1500."),
    (r"[=\[,]\s*-?\.\d", "Put a 0 before the decimal point, like 0.15."),
    (r"=\s*[A-Za-z]", 'Put text in quotes, like model = "agents".'),
)


def read_document(path: Path) -> dict[str, Any]:
    """The top-level table of a TOML or JSON file."""
    text = read_text(path, DOCUMENT_LIMIT)
    too_deep = InputError(f"{path} is nested too deeply. Is it the right file?")
    is_json = text.lstrip().startswith("{")
    if not is_json and _LONG_KEY.search(re.sub(_TEXT, "x", text)):
        raise too_deep
    try:
        if is_json:
            document = json.loads(text, object_pairs_hook=_without_repeats)
        else:
            document = tomllib.loads(_BOOLEAN.sub(lambda m: m[0].lower() if m[1] else m[0], text))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise _syntax_error(path, text, str(error)) from None
    level = [document]
    for _ in range(_DEEPEST):
        items = (item for one in level for item in (one.values() if type(one) is dict else one))
        level = [item for item in items if isinstance(item, dict | list)]  # type: ignore[misc]
    if level:
        raise too_deep
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"{key!r} is given twice")
        table[key] = value
    return table


def _syntax_error(path: Path, text: str, problem: str) -> InputError:
    lines = text.rstrip().split("\n")
    place = re.search(r"(?: \(at|:) (?:line (\d+)|end of document)", problem)
    if not place:
        return InputError(f"{path}: {problem[:200]}.")
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].strip()
    hints = (hint for pattern, hint in _HINTS if re.search(pattern, line.partition("#")[0]))
    hint = next(hints, f"{problem[: place.start()]}.")
    if problem.startswith("Cannot overwrite"):
        hint = "This name is set twice. Keep one."
    shown = "".join(letter if letter.isprintable() else " " for letter in line[:100])
    return InputError(f"{path}, line {number}: {shown}\n{hint}")


def check_format_version(version: Any, newest: int) -> int:
    number = Parameter(1, name="format_version", at_least=1).check(version)
    if number > newest:
        raise InputError(
            f"its format version is {version!r}, and this release reads up to {newest}. "
            "Upgrade leverage-abm."
        )
    return number


def short_scenario_toml(document: dict[str, Any]) -> str:
    def spell_none(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: spell_none(item) for key, item in value.items()}
        if isinstance(value, list):
            return [spell_none(item) for item in value]
        return "none" if value is None else value  # TOML has no null

    return tomli_w.dumps({"format_version": FORMAT_VERSION, **spell_none(plain(document))})


def settings_in(document: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    """Return the settings of a study that has no model. They may stand below [parameters]."""
    given = {normalise(key): value for key, value in document.items()}
    if not given:
        raise InputError("it is empty. Give it a line for each setting, as name = value.")
    check_format_version(given.pop("format_version", 1), FORMAT_VERSION)
    if not isinstance(parameters := given.pop("parameters", {}), dict):
        raise InputError("parameters must be a table: a line [parameters], then name = value.")
    if twice := given.keys() & map(normalise, parameters):
        raise InputError(f"{min(twice)} is given twice. Keep one.")
    return with_keys(given | parameters, keys, "setting")


def texts_in(value: Any) -> Iterator[str]:
    """Yield each value of a document that is text."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)
    elif isinstance(value, str):
        yield value
