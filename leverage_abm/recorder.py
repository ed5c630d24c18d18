"""Mesa's DataCollector, fed from the row that a model has already worked out."""

from collections.abc import Iterable, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import mesa
import numpy as np
import pandas as pd

# mesa.batch_run merges model and agent columns, so the banks' need names of their own.
_BANK_PREFIX = "bank_"


def _read_column(name: str, model: Any) -> float:
    return model.row[name]


def bank_index(steps: Any, labels: Sequence[int | str]) -> pd.MultiIndex:
    """By step and bank, with the banks in their own order and not the alphabet's."""
    codes = np.divmod(np.arange(len(steps) * len(labels)), len(labels))
    return pd.MultiIndex([steps, labels], codes, names=["step", "bank"])


class Recorder(mesa.DataCollector):
    """Its agent rows are the banks', of whatever class. The trader has a model column."""

    def __init__(self, columns: Iterable[str], bank_columns: Sequence[str] = ()) -> None:
        super().__init__(
            model_reporters={name: partial(_read_column, name) for name in columns},
            agent_reporters={
                _BANK_PREFIX + name: attrgetter(f"row.{name}") for name in bank_columns
            },
        )
        self._collection_steps: list[int] = []

    def collect(self, model: Any) -> None:
        # Mesa's own collect deep-copies each float, which would be a fifth of a step's cost.
        # These are the attributes that batch_run and the get_ methods read, in both versions.
        step, row = model.steps, model.row
        self._collection_steps.append(step)
        for name, values in self.model_vars.items():
            values.append(row[name] if name in row else self.model_reporters[name](model))
        if self.agent_reporters:
            self._agent_records[step] = [(step, b.unique_id, *b.row) for b in model.all_banks]

    def series(self) -> pd.DataFrame:
        """The model's rows, indexed by step."""
        index = pd.Index(self._collection_steps, name="step", dtype="int64")
        return self.get_model_vars_dataframe().astype(float).set_axis(index)

    def banks(self) -> pd.DataFrame | None:
        """The banks' rows, indexed by step and the bank's position."""
        if not self.agent_reporters or not self._collection_steps:
            return None
        table = self.get_agent_vars_dataframe()
        positions = range(len(table) // len(self._collection_steps))
        table.index = pd.MultiIndex.from_product(
            [self._collection_steps, positions], names=["step", "bank"]
        )
        return table.rename(columns=lambda name: name.removeprefix(_BANK_PREFIX))
