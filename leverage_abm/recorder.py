"""Mesa's DataCollector, fed from the row that a model has already worked out."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from operator import attrgetter
from typing import Any

import mesa
import pandas as pd

# mesa.batch_run merges model and agent columns, so the banks' need names of their own.
_BANK_PREFIX = "bank_"


def _read_column(name: str, model: Any) -> float:
    return model.row[name]


class Recorder(mesa.DataCollector):
    """Its agent rows are the banks', of whatever class. The trader has a model column."""

    def __init__(self, columns: Iterable[str], bank_columns: Sequence[str] = ()) -> None:
        super().__init__(
            model_reporters={name: partial(_read_column, name) for name in columns},
            agent_reporters={
                _BANK_PREFIX + name: attrgetter(f"row.{name}") for name in bank_columns
            },
        )
        self.recorded_steps: list[int] = []

    def collect(self, model: Any) -> None:
        self.recorded_steps.append(model.steps)
        super().collect(model)

    def _record_agents(self, model: Any) -> Iterator[tuple[Any, ...]]:
        step = model.steps
        return ((step, bank.unique_id, *bank.row) for bank in model.all_banks)

    def series(self) -> pd.DataFrame:
        """The model's rows, indexed by step."""
        index = pd.Index(self.recorded_steps, name="step", dtype="int64")
        return self.get_model_vars_dataframe().astype(float).set_axis(index)

    def banks(self) -> pd.DataFrame | None:
        """The banks' rows, indexed by step and the bank's position."""
        if not self.agent_reporters or not self.recorded_steps:
            return None
        table = self.get_agent_vars_dataframe()
        positions = range(len(table) // len(self.recorded_steps))
        table.index = pd.MultiIndex.from_product(
            [self.recorded_steps, positions], names=["step", "bank"]
        )
        return table.rename(columns=lambda name: name.removeprefix(_BANK_PREFIX))
