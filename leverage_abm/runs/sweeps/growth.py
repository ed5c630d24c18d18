"""A sweep that has grown by seeds or values.

Its first manifest and parts never change. Each further piece is a small sweep of its own under
`added/`, and `added/requests.json` lists the sweeps that were asked for. What is missing is always
worked out from the rows on disk, so a kill at any moment loses only the blocks under way.
"""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from leverage_abm.common.saving.output import write_atomically
from leverage_abm.common.saving.records import MANIFEST
from leverage_abm.runs.sweeps.design import Design
from leverage_abm.runs.sweeps.store import Store, read_store
from leverage_abm.runs.sweeps.study import Study

ADDED = "added"
_REQUESTS = "requests.json"
_ABSENT = -1

Extent = Mapping[str, Any]  # a description's "design", "swept" and "seeds"


def extent_of(description: Mapping[str, Any]) -> Extent:
    return {key: description[key] for key in ("design", "swept", "seeds")}


def pieces_of(first: Store) -> list[Store]:
    manifests = sorted((first.folder / ADDED).glob(f"*/{MANIFEST}"))
    return [first, *(read_store(path.parent) for path in manifests)]


def next_piece(folder: Path) -> Path:
    places = (folder / ADDED / f"{number:04d}" for number in count(1))
    return next(place for place in places if not place.exists())


def requests_of(first: Store) -> list[Extent]:
    """What was asked for. The pieces count too, so that no row hangs on this one file."""
    path, later = first.folder / ADDED / _REQUESTS, []
    try:
        later = list(map(extent_of, json.loads(path.read_bytes()))) if path.exists() else []
    except (ValueError, KeyError, TypeError):
        warnings.warn(
            f"{path} is damaged. No finished run is lost, but one that was never begun is not "
            "counted as missing. Delete it.",
            stacklevel=1,
        )
    requests = [extent_of(first.study), *later]
    for piece in pieces_of(first)[1:]:
        extent = extent_of(piece.study)
        if not np.any([runs_in(extent, one) != _ABSENT for one in requests], axis=0).all():
            requests.append(extent)
    return requests


def note_request(first: Store, extent: Extent) -> None:
    if extent not in (known := requests_of(first)):
        write_atomically(
            first.folder / ADDED / _REQUESTS, json.dumps([*known[1:], extent]).encode()
        )


def _design(extent: Extent) -> Design:
    return Design(extent["design"] == "grid", dict(extent["swept"]))


def _rows(extent: Extent) -> list[Any]:
    return list(zip(*dict(extent["swept"]).values(), strict=True))


def _places(wanted: list[Any], stored: list[Any]) -> np.ndarray:
    place = {repr(value): at for at, value in enumerate(stored)}
    return np.array([place.get(repr(value), _ABSENT) for value in wanted])


def _points(wanted: Extent, stored: Extent) -> np.ndarray:
    """Return the place among the stored parameter sets of each one that is wanted."""
    design = _design(wanted)
    if stored["design"] == "table":
        sets = design.at(np.arange(len(design))).values()
        return _places(list(zip(*(one.tolist() for one in sets), strict=True)), _rows(stored))
    points = np.zeros(1, dtype=int)
    for name, values in stored["swept"]:
        along = _places(design.columns[name], values)
        before = points[:, None] if design.is_grid else points  # a table's columns go in step
        is_there = (before != _ABSENT) & (along != _ABSENT)
        points = np.where(is_there, before * len(values) + along, _ABSENT).ravel()
    return points


def runs_in(wanted: Extent, stored: Extent) -> np.ndarray:
    """Return the number in the stored sweep of each run that is wanted."""
    points, seeds = _points(wanted, stored)[:, None], _places(wanted["seeds"], stored["seeds"])
    is_there = (points != _ABSENT) & (seeds != _ABSENT)
    return np.where(is_there, points * len(stored["seeds"]) + seeds, _ABSENT).ravel()


def gather(first: Store, wanted: Extent) -> tuple[list[pa.Table], np.ndarray]:
    """The stored rows, numbered as `wanted` numbers them; and which of its runs are missing."""
    parts = [first.parts.schema.empty_table()]
    missing = np.ones(len(_design(wanted)) * len(wanted["seeds"]), dtype=bool)
    for piece in pieces_of(first):
        found = (piece.parts.read(block) for block in range(len(piece.layout)))
        if not (blocks := [part for part in found if part is not None]):
            continue
        table = pa.concat_tables(blocks).select(list(first.parts.columns))
        # One place more than there are runs, so that _ABSENT finds _ABSENT.
        row_of_run = np.full(len(_design(piece.study)) * len(piece.study["seeds"]) + 1, _ABSENT)
        row_of_run[table["run"].to_numpy()] = np.arange(len(table))
        rows = row_of_run[runs_in(wanted, piece.study)]
        runs = np.flatnonzero(missing & (rows != _ABSENT))
        missing[runs] = False
        field = table.schema.field("run")
        parts.append(table.take(rows[runs]).set_column(0, field, pa.array(runs, field.type)))
    return parts, missing


def missing_pieces(study: Study, missing: np.ndarray) -> Iterator[Study]:
    """A sweep for each group of parameter sets that lack the same seeds."""
    lacking, group = np.unique(missing.reshape(-1, len(study.seeds)), axis=0, return_inverse=True)
    for number in np.flatnonzero(lacking.any(axis=1)):
        points, design = np.flatnonzero(group.ravel() == number), study.design
        if len(points) < len(design):
            design = Design(False, {name: one.tolist() for name, one in design.at(points).items()})
        seeds = [seed for seed, lacks in zip(study.seeds, lacking[number], strict=True) if lacks]
        yield replace(study, design=design, seeds=seeds)


def _distinct(values: list[Any]) -> list[Any]:
    """A piece of a grid may be a table, which repeats each value."""
    return list({repr(value): value for value in values}.values())


def _joined(earlier: list[Any], later: list[Any]) -> list[Any]:
    """Join two lists of values, in the order of the later if that has them all."""
    if (_places(earlier, later) != _ABSENT).all():
        return later
    return earlier + [later[at] for at in np.flatnonzero(_places(later, earlier) == _ABSENT)]


def widest(requests: list[Extent]) -> Extent:
    """The one sweep that has the runs of them all."""
    whole, *others = requests
    for other in others:
        ours, theirs = dict(whole["swept"]), dict(other["swept"])
        if whole["design"] == "grid":
            columns = [_joined(ours[name], _distinct(theirs[name])) for name in ours]
        else:
            columns = list(map(list, zip(*_joined(_rows(whole), _rows(other)), strict=True)))
        swept = [[name, values] for name, values in zip(ours, columns, strict=True)]
        whole = {**whole, "swept": swept, "seeds": _joined(whole["seeds"], other["seeds"])}
    return whole


def count_runs(whole: Extent, requests: list[Extent]) -> int:
    """How many runs of the `whole` any request asked for."""
    return int(np.any([runs_in(whole, one) != _ABSENT for one in requests], axis=0).sum())
