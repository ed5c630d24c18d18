"""Study files: a scenario file with the keys of one study."""

from pathlib import Path
from typing import Any

from leverage_abm.common.documents import read_document
from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import choose, normalise
from leverage_abm.empirical.backtest.settings import BACKTEST_SETTINGS
from leverage_abm.runs.scenario_files import (
    KEYS_OF_ONE_RUN,
    without_keys_of_one_run,
)
from leverage_abm.studies import results

_OF_ANY_TABLE = ("sheet", "decimal", "day_first")


def read_study(path: str | Path, study: str, **options: Any) -> dict[str, Any]:
    """A study's file as keywords: `tune(**read_study(path, "tune"))`.

    A plain scenario file is accepted too, and gives the model and its fixed values.
    """
    kinds = results()
    path, result = Path(path), kinds[choose(study, kinds, "study")]
    document = read_document(path)
    with blaming(path):
        try:
            kept = without_keys_of_one_run(document, keep=result.file_keys)
            return result._keywords_from(kept, path.parent, options)
        except InputError:
            _refuse_another_study(document, study, kinds)
            raise


def _refuse_another_study(document: dict[str, Any], study: str, kinds: dict[str, Any]) -> None:
    """Name the commands that a file may be for, if it has a key that only they take."""
    keys_of = {one.verb or kind: one.file_keys for kind, one in kinds.items()}
    keys_of["sweep"] = ("grid", "measures")
    usual = {*kinds[study].file_keys, *KEYS_OF_ONE_RUN, *BACKTEST_SETTINGS, *_OF_ANY_TABLE}
    for key in sorted(set(map(normalise, document)) - usual):
        if owners := [kind for kind, keys in keys_of.items() if key in keys]:
            raise InputError(
                f"{key} is no key of {study}. Is this a file for "
                f"{' or '.join(f'`leverage-abm {owner}`' for owner in owners)}?"
            ) from None
