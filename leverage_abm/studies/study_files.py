"""Study files: a scenario file with the keys of one study."""

from pathlib import Path
from typing import Any

from leverage_abm.files.documents import read_document
from leverage_abm.parameters import choose, normalise
from leverage_abm.runs.scenario_files import (
    KEYS_OF_ONE_RUN,
    without_keys_of_one_run,
)
from leverage_abm.studies.result import KINDS
from leverage_abm.support.errors import InputError, blaming


def read_study(path: str | Path, study: str, **options: Any) -> dict[str, Any]:
    """A study's file as keywords: `tune(**read_study(path, "tune"))`.

    A plain scenario file is accepted too, and gives the model and its fixed values.
    """
    path, result = Path(path), KINDS[choose(study, KINDS, "study")]
    document = read_document(path)
    keys_of = {one.verb or kind: one.file_keys for kind, one in KINDS.items()} | {
        "sweep": ("grid", "measures")
    }
    with blaming(path):
        for key in set(map(normalise, document)) - {*result.file_keys, *KEYS_OF_ONE_RUN}:
            if owners := [kind for kind, keys in keys_of.items() if key in keys]:
                raise InputError(
                    f"{key} is no key of {study}. Is this a file for "
                    f"{' or '.join(f'`leverage-abm {owner}`' for owner in owners)}?"
                )
        document = without_keys_of_one_run(document, keep=result.file_keys)
        return result._keywords_from(document, path.parent, options)
