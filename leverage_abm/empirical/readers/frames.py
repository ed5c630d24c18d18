"""Prices in pandas as a table of text, so that they take the same path as those of a file."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from leverage_abm.common.errors import InputError
from leverage_abm.empirical.readers.tables import Table


class FrameTable(Table):
    """A Series, a DataFrame, a list of numbers, or Series by name. Its header is line 0."""

    row_word, header_line = "row", 0

    def __init__(self, source: Any) -> None:
        frame = _as_frame(source)
        index = frame.index
        titles = frame.columns
        if titles.nlevels > 1:  # as in ("Close", "AAPL"), where one level often says nothing
            levels = [titles.get_level_values(at) for at in range(titles.nlevels)]
            levels = [level for level in levels if level.nunique() > 1] or levels[:1]
            titles = pd.Index([" ".join(map(str, parts)) for parts in zip(*levels, strict=True)])
        counts_rows = index.dtype.kind in "iuf" and index.name is None
        self._titles = ["row" if counts_rows else str(index.name or "date"), *map(str, titles)]
        self._cells = [_as_text(index.to_series()), *(_as_text(one) for _, one in frame.items())]
        super().__init__()

    def _raw_rows(self) -> Iterator[tuple[int, list[str]]]:
        yield 0, self._titles
        for row in range(len(self._cells[0])):
            yield row + 1, [column[row].as_py() for column in self._cells]

    def columns(self, places: Sequence[int], below: int, width: int) -> Any:
        count = len(self._cells[0])
        return np.arange(1, count + 1), [self._cells[at] for at in places], np.zeros(count, bool)


def _as_frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    try:
        if isinstance(source, Mapping):  # each keeps its own dates, whatever its time zone
            return pd.DataFrame({name: _local(pd.Series(one)) for name, one in source.items()})
        if np.iterable(source):
            series = pd.Series(source)
            return series.to_frame("price" if series.name is None else series.name)
    except (TypeError, ValueError):
        pass
    raise InputError("prices must be a file, a Series or a DataFrame, with each date once.")


def _local(series: pd.Series) -> pd.Series:
    return series.tz_localize(None) if isinstance(series.index, pd.DatetimeIndex) else series


def _as_text(values: pd.Series) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if values.dtype.kind == "M":
        values = values.dt.tz_localize(None).dt.strftime("%Y-%m-%d %H:%M:%S.%f")
    if values.dtype.kind in "iuf":
        return pc.fill_null(
            pc.cast(
                pa.array(values.to_numpy(float, na_value=np.nan), from_pandas=True), pa.string()
            ),
            "",
        )
    return pa.array(["" if pd.isna(one) else str(one).strip() for one in values], pa.string())
