"""The folder of a sweep: a manifest, and a Parquet part for each finished block."""

import hashlib
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from leverage_abm.errors import InputError, blaming
from leverage_abm.files.output import UNFINISHED_SUFFIX, check_is_folder, write_atomically
from leverage_abm.runs.scenario_files import check_format_version
from leverage_abm.sweeps.blocks import SCHEMA, Layout
from leverage_abm.version import package_versions

FORMAT_VERSION = 1
MANIFEST, _LOCK = "manifest.json", ".lock"


@dataclass(frozen=True)
class Parts:
    """Writes and reads the parts of one manifest. It is small, so that it can go to a worker."""

    folder: Path
    study_id: str

    def path(self, block: int) -> Path:
        return self.folder / f"part-{block:07d}.parquet"

    def write(self, block: int, table: pa.Table) -> None:
        sink = pa.BufferOutputStream()
        signed = table.replace_schema_metadata({"checksum": self._checksum(block, table)})
        pq.write_table(signed, sink, use_dictionary=["outcome", "last_step", "defaults", "error"])
        write_atomically(self.path(block), sink.getvalue().to_pybytes())

    def read(self, block: int) -> pa.Table | None:
        """The block's rows, or None if its part is missing, damaged or another study's."""
        try:
            table = pq.ParquetFile(pa.BufferReader(self.path(block).read_bytes())).read()
            stored = (table.schema.metadata or {}).get(b"checksum", b"").decode()
            if table.schema.equals(SCHEMA) and stored == self._checksum(block, table):
                return table.replace_schema_metadata()
        except (OSError, ValueError, pa.ArrowException):
            pass
        return None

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
    study: dict[str, Any]
    layout: Layout
    versions: dict[str, str]
    parts: Parts


def _identify(study: dict[str, Any], blocks: dict[str, int]) -> str:
    return hashlib.sha256(json.dumps([study, blocks], sort_keys=True).encode()).hexdigest()


def read_store(folder: Path) -> Store:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} holds no sweep: it has no {MANIFEST}. Check the path.")
    try:
        manifest = json.loads(path.read_bytes())
        with blaming(path):
            check_format_version(manifest["format_version"], FORMAT_VERSION)
        study, blocks = manifest["study"], manifest["blocks"]
        if manifest["id"] == _identify(study, blocks):
            parts = Parts(folder / "parts", manifest["id"])
            return Store(study, Layout(**blocks), dict(manifest["versions"]), parts)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(
        f"{path} is damaged or was edited. Restore it, or run the sweep in a new folder."
    )


@contextmanager
def open_store(folder: Path, study: dict[str, Any], layout: Layout) -> Iterator[Store]:
    """Hold `folder` for this study. A sweep that resumes keeps the layout it began with."""
    _existing_store(folder, study)  # refuse before the lock adds a file
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another sweep is writing to {folder}. Wait for it, or choose another folder."
        ) from None
    try:
        store = _existing_store(folder, study) or _new_store(folder, study, layout)
        if store.versions != package_versions():
            warnings.warn(
                f"{folder} was begun with other package versions, which its {MANIFEST} lists. "
                "Blocks run now may round differently.",
                stacklevel=4,
            )
        for place in (folder, store.parts.folder):
            for leftover in place.glob(f".*{UNFINISHED_SUFFIX}"):
                leftover.unlink(missing_ok=True)
        yield store
    finally:
        lock.release()


def _existing_store(folder: Path, study: dict[str, Any]) -> Store | None:
    check_is_folder(folder)
    if not (folder / MANIFEST).exists():
        if folder.exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
            raise InputError(f"{folder} holds other files. Choose a new or an empty folder.")
        return None
    store = read_store(folder)
    differing = [key for key in study if study[key] != store.study.get(key)]
    if differing:
        raise InputError(
            f"{folder} holds a different study (it differs in: {', '.join(differing)}). "
            "Choose another folder."
        )
    return store


def _new_store(folder: Path, study: dict[str, Any], layout: Layout) -> Store:
    manifest: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "id": _identify(study, asdict(layout)),
        "versions": package_versions(),
        "blocks": asdict(layout),
        "study": study,
    }
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1).encode())
    return Store(study, layout, manifest["versions"], Parts(folder / "parts", manifest["id"]))
