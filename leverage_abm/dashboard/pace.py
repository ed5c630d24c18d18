"""How many steps fit in a frame, on this machine as it is now."""

import time
from collections.abc import Callable, Iterator

_FRAME_SECONDS = 0.17  # a little more than five frames a second
_LEAST_SHARE = 0.2  # the time for steps over that for drawing, however slow it is


class Pace:
    """How many steps fit in a frame. `drawing` is the recent time between two frames' steps."""

    def __init__(self, clock: Callable[[], float] = time.perf_counter) -> None:
        self.drawing = 0.0
        self.frames = 0
        self._clock = clock
        self._ended: float | None = None

    def rest(self) -> None:
        self._ended = None

    def frame(self, most_steps: int) -> Iterator[int]:
        """Counts steps, until there are enough or their time is up. There is always one."""
        began = self._clock()
        if self._ended is not None:
            self.drawing += (min(began - self._ended, 0.5) - self.drawing) / 4
        deadline = began + max(_FRAME_SECONDS - self.drawing, _LEAST_SHARE * self.drawing)
        for step in range(most_steps):
            yield step
            if self._clock() >= deadline:
                break
        self._ended, self.frames = self._clock(), self.frames + 1
