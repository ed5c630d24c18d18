"""The record as Mesa 3.3's batch_run must see it.

It takes the value of step t from place t of each list, which holds only if every row is recorded.
"""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

from leverage_abm.models.recorder import Recorder


class _ByStep:
    """Recorded values by step. A step that has no row gets the latest before it, or the first."""

    def __init__(self, steps: Sequence[int], values: Sequence[Any] | Mapping[int, Any]) -> None:
        self.steps, self.values = steps, values

    def _place(self, step: int) -> int:
        return max(bisect_right(self.steps, step) - 1, 0)

    def __getitem__(self, step: int) -> Any:
        return self.values[self._place(step)]

    def get(self, step: int, default: Any) -> Any:
        assert isinstance(self.values, Mapping)
        return self.values.get(self.steps[self._place(step)], default) if self.steps else default


def view_for_old_batch_run(recorder: Recorder) -> Any:
    """Return what batch_run reads of a collector. Later versions of Mesa get the collector."""
    collector, steps = recorder.collector, recorder.steps
    if recorder.has_steps_of_its_own():
        return collector
    columns = {**collector.model_vars, "Step": steps} if steps else {}
    return SimpleNamespace(
        model_vars={name: _ByStep(steps, values) for name, values in columns.items()},
        agent_reporters=collector.agent_reporters,
        _agent_records=_ByStep(steps, collector._agent_records),
    )
