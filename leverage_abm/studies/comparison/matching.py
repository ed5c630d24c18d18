"""Tuning riskiness until one measure's mean is at a level, and how others move with it there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from leverage_abm.studies.runner import Samples, StudyRunner
from leverage_abm.studies.statistics import verdicts
from leverage_abm.studies.statistics.matching import crossings, smoothed_root, spans_beside_peaks
from leverage_abm.studies.statistics.means import mean_and_error
from leverage_abm.studies.statistics.verdicts import MOST_FAILED

# Places are logs of riskiness over the scenario's.
_SCAN = np.log(2) / 2 * np.arange(-8, 9)
_FURTHER = np.log(2) / 2 * np.arange(9, 25)
_NEAR = np.array([-0.12, -0.06, 0.0, 0.06, 0.12])  # wide, since chaos roughens the means
_SCAN_SEEDS, _MOST_MOVES, _SCAN_ERROR = 8, 4, 0.04


class NoMatch(Exception):
    """No riskiness gives the policy the baseline's level. The message says why."""


class Match(NamedTuple):
    """A riskiness that gives the level. `others` are higher values that may give it too."""

    riskiness: float
    slopes: dict[str, verdicts.Slope]
    others: tuple[float, ...] = ()


class Matcher:
    """Tunes one policy's riskiness until the measure `held` is at a level."""

    def __init__(
        self,
        runner: StudyRunner,
        usual: float,
        held: str,
        names: Sequence[str],
        seeds: Sequence[int],
    ) -> None:
        self._runner, self._usual, self._held, self._names = runner, usual, held, names
        self._seeds = seeds
        self._scanned: dict[float, float] = {}

    def match(self, level: float, guess: float | None = None) -> Match:
        """The lowest riskiness that fits; or, to save time, one near a `guess` if there is any."""
        if guess is not None and (found := self.near(guess, level)):
            return found
        places = self._crossings(level)
        for place in places[:2]:
            if found := self._refine(place, level):
                return found._replace(others=self._higher_fits(place, level))
        raise NoMatch(self._why_not(level, bool(places)))

    def _higher_fits(self, lowest: float, level: float) -> tuple[float, ...]:
        """Return each higher riskiness at which the scan comes within its error of the level."""
        places, means = self._scan(_SCAN)
        found = [lowest]
        for error in (0.0, _SCAN_ERROR, -_SCAN_ERROR):
            for place in crossings(places, means / level - 1 + error, _SCAN_ERROR / 4):
                if place > lowest and np.abs(place - np.array(found)).min() > _NEAR[-1]:
                    found.append(place)
        return tuple(self._usual * np.exp(found[1:]))

    def may_reach(self, level: float) -> bool:
        """Whether the scan comes near the level. This costs no further runs."""
        means = self._scan(_SCAN)[1]
        return bool(
            (means > (1 - _SCAN_ERROR) * level).any() and (means < (1 + _SCAN_ERROR) * level).any()
        )

    def near(self, riskiness: float, level: float) -> Match | None:
        return self._refine(np.log(riskiness / self._usual), level)

    def _samples(self, places: np.ndarray, seeds: Sequence[int], names: Sequence[str]) -> Samples:
        sets = pd.DataFrame({"riskiness": self._usual * np.exp(places)})
        return self._runner.samples(sets, seeds, names)

    def _means(self, samples: Samples) -> np.ndarray:
        means = mean_and_error(samples.values[self._held])[0]
        return np.where(samples.failed[self._held].mean(axis=1) > MOST_FAILED, np.nan, means)

    def _scan(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Scan more places, and return all so far, in order, with their means."""
        if new := [place for place in places.tolist() if place not in self._scanned]:
            samples = self._samples(np.array(new), self._seeds[:_SCAN_SEEDS], [self._held])
            self._scanned |= zip(new, self._means(samples).tolist(), strict=True)
        places, means = np.array(sorted(self._scanned.items())).T
        return places, means

    def _crossings(self, level: float) -> list[float]:
        places, means = self._scan(_SCAN)
        spans, further = spans_beside_peaks(means / level - 1), np.empty(0)
        if not crossings(places, means / level - 1):
            further = _FURTHER if (means < level).any() else -_FURTHER
            # The level may also lie just before the riskiness at which runs begin to fail.
            spans += np.flatnonzero((means[:-1] < level) & np.isnan(means[1:]))[:1].tolist()
        finer = [np.linspace(places[at], places[at + 1], 6)[1:-1] for at in spans]
        places, means = self._scan(np.concatenate([further, *finer]))
        return crossings(places, means / level - 1)

    def _refine(self, place: float, level: float) -> Match | None:
        reach = _NEAR[-1]
        for _ in range(_MOST_MOVES):
            samples = self._samples(place + _NEAR, self._seeds, self._names)
            root = smoothed_root(_NEAR, self._means(samples) / level - 1)
            if np.isnan(root):
                return None
            if abs(root) <= reach:
                held = samples.values[self._held]
                rise = verdicts.rise(held)
                if not abs(rise.mean) > 2 * rise.error:
                    return None
                slopes = {n: verdicts.slope_of(one, held) for n, one in samples.values.items()}
                return Match(float(self._usual * np.exp(place + root)), slopes)
            place += np.clip(root, -3 * reach, 3 * reach)
        return None

    def _why_not(self, level: float, is_crossed: bool) -> str:
        means = np.array(list(self._scanned.values()))
        wanted = f"a {self._held} of {level:.3g}"
        if np.isnan(means).all():
            return "most of its runs fail at every riskiness"
        if is_crossed:
            return f"near {wanted}, riskiness does not steer it, or most runs fail"
        if np.nanmax(means) < level:
            why = " before most runs fail" if np.isnan(means).any() else ""
            return f"no riskiness gives {wanted}; it reaches {np.nanmax(means):.3g}{why}"
        nearest = means[np.nanargmin(abs(means - level))]
        return f"no riskiness gives {wanted}; the nearest is {nearest:.3g}"
