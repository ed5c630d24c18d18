"""The folder of a sweep: a manifest, and a Parquet part for each finished block."""

import hashlib
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.installation import installation
from leverage_abm.common.migrations import FORMAT_1_COLUMNS
from leverage_abm.common.saving.locking import locked
from leverage_abm.common.saving.output import UNFINISHED_SUFFIX, check_is_folder, write_atomically
from leverage_abm.common.saving.records import MANIFEST
from leverage_abm.runs.scenario_files import check_format_version
from leverage_abm.runs.sweeps.blocks import SCHEMA, Layout

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Parts:
    """Writes and reads the parts of one manifest. It is small, so that it can go to a worker."""

    folder: Path
    study_id: str
    columns: tuple[str, ...]  # those that the folder was begun with

    @property
    def schema(self) -> pa.Schema:
        types = dict(zip(SCHEMA.names, SCHEMA.types, strict=True))
        return pa.schema([(name, types.get(name, pa.float64())) for name in self.columns])

    def path(self, block: int) -> Path:
        return self.folder / f"part-{block:07d}.parquet"

    def write(self, block: int, table: pa.Table) -> None:
        table, sink = table.select(list(self.columns)), pa.BufferOutputStream()
        signed = table.replace_schema_metadata({"checksum": self._checksum(block, table)})
        pq.write_table(signed, sink, use_dictionary=["outcome", "last_step", "defaults", "error"])
        write_atomically(self.path(block), sink.getvalue().to_pybytes())

    def read(self, block: int) -> pa.Table | None:
        """The block's rows, or None if its part is missing, damaged or another study's."""
        try:
            table = pq.ParquetFile(pa.BufferReader(self.path(block).read_bytes())).read()
            stored = (table.schema.metadata or {}).get(b"checksum", b"").decode()
            if table.schema.equals(self.schema) and stored == self._checksum(block, table):
                return table.replace_schema_metadata()
        except (OSError, ValueError, pa.ArrowException):
            pass
        return None

    def set_aside(self, block: int) -> None:
        """A part that cannot be read must not pass for done. It is kept all the same."""
        if (path := self.path(block)).exists():
            path.replace(path.with_suffix(".damaged"))

    def _checksum(self, block: int, table: pa.Table) -> str:
        digest = hashlib.sha256(f"{self.study_id} {block}".encode())
        for column in table.columns:
            if column.type == pa.string():
                encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
                digest.update(json.dumps(encoded.dictionary.to_pylist()).encode())
                column = encoded.indices
            digest.update(column.to_numpy().tobytes())
        return digest.hexdigest()


@dataclass(frozen=True)
class Store:
    """A sweep's folder. `versions` began the work, and any `later_versions` joined it."""

    study: dict[str, Any]
    layout: Layout
    versions: dict[str, str]
    parts: Parts
    format_version: int = FORMAT_VERSION
    later_versions: tuple[dict[str, str], ...] = ()

    @property
    def folder(self) -> Path:
        return self.parts.folder.parent

    def write_manifest(self) -> None:
        manifest = {
            "format_version": self.format_version,
            "id": self.parts.study_id,
            "versions": self.versions,
            "later_versions": self.later_versions,
            "blocks": asdict(self.layout),
            "columns": self.parts.columns,
            "study": self.study,
        }
        write_atomically(self.folder / MANIFEST, json.dumps(manifest, indent=1).encode())

    def worked_on_with(self, versions: dict[str, str]) -> "Store":
        """Record that blocks are about to run under these package versions."""
        if versions == self.versions:
            return self
        warnings.warn(
            f"{self.folder} was begun with other package versions or another processor, which "
            f"its {MANIFEST} lists. Blocks run now may round differently.",
            stacklevel=1,
        )
        if versions in self.later_versions:
            return self
        store = replace(self, later_versions=(*self.later_versions, versions))
        store.write_manifest()
        return store


def _identify(*pieces: Any) -> str:
    return hashlib.sha256(json.dumps(pieces, sort_keys=True).encode()).hexdigest()


def read_store(folder: Path) -> Store:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} holds no sweep: it has no {MANIFEST}. Check the path.")
    try:
        manifest = json.loads(path.read_bytes())
        with blaming(path):
            version = check_format_version(manifest["format_version"], FORMAT_VERSION)
        study, blocks = manifest["study"], manifest["blocks"]
        columns = [] if version == 1 else [tuple(manifest["columns"])]
        if manifest["id"] == _identify(study, blocks, *columns):
            parts = Parts(folder / "parts", manifest["id"], *columns or [FORMAT_1_COLUMNS])
            later = tuple(manifest.get("later_versions", ()))
            return Store(study, Layout(**blocks), dict(manifest["versions"]), parts, version, later)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(
        f"{path} is damaged or was edited. Restore it, or run the sweep in a new folder."
    )


def find_store(folder: Path) -> Store | None:
    """The sweep in `folder`, or None if the folder is free for one."""
    check_is_folder(folder)
    if (folder / MANIFEST).exists():
        return read_store(folder)
    if folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files. Choose a new or an empty folder.")
    return None


@contextmanager
def open_store(
    folder: Path,
    study: dict[str, Any],
    layout: Layout,
    columns: tuple[str, ...] = tuple(SCHEMA.names),
    versions: dict[str, str] | None = None,
) -> Iterator[Store]:
    """Hold `folder` for this study. A sweep that resumes keeps the layout it began with."""
    _store_of(folder, study)  # refuse before the lock adds a file
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder, "sweep"):
        store = _store_of(folder, study)
        if store is None:
            parts = Parts(folder / "parts", _identify(study, asdict(layout), columns), columns)
            store = Store(study, layout, versions or installation(), parts)
            store.write_manifest()
        for place in (folder, store.parts.folder):
            for leftover in place.glob(f".*{UNFINISHED_SUFFIX}"):
                if leftover.is_file():
                    leftover.unlink(missing_ok=True)
        yield store


def _store_of(folder: Path, study: dict[str, Any]) -> Store | None:
    store = find_store(folder)
    if store and store.study != study:
        raise InputError(f"{folder} holds a different study. Choose another folder.")
    return store
