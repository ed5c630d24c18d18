"""The simulations of a calibration: the search for an estimate, and the test of it."""

import hashlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from leverage_abm.common.errors import InputError
from leverage_abm.models.measures.paths import Measure, Paths
from leverage_abm.models.measures.statistics import (
    Statistic,
    statistics_of,
    straightened,
)
from leverage_abm.models.measures.summary import has_failed, ran_away
from leverage_abm.studies.bounds import Bounds
from leverage_abm.studies.runner import StudyRunner
from leverage_abm.studies.statistics.inference import Cloud, Fit, Posterior, judge, slack_of_fit

_ROUNDS = 3
_SPREADS = (0.8, 0.5, 0.25, 0)  # of each pool's successor around its leaders, in scores
# The search goes on only after a clear miss. Going on until p passes 0.05 would bend the test.
_CLEAR_MISS = 0.01
_FEWEST_TEST_RUNS = 399  # so p can be as low as 0.0025


class Simulator:
    """Gives the statistics of simulations as long as the data, each with a seed of its own."""

    def __init__(
        self, runner: StudyRunner, statistics: dict[str, Statistic], rows: int, seed: int
    ) -> None:
        self.runner, self.statistics, self._rows = runner, statistics, rows
        self._columns = [f"statistic {name}" for name in statistics]
        function = partial(statistics_of, statistics, rows)
        runner.measures = [Measure("statistics", function, parts=tuple(self._columns))]
        # Far from the small seeds with which people make up data to try a fit on.
        self._next_seed = int(np.random.default_rng(seed).integers(2**40, 2**60))
        self.runs = self.failed = 0

    def _seeds(self, count: int) -> range:
        self._next_seed += count
        return range(self._next_seed - count, self._next_seed)

    def _values(self, table: pd.DataFrame) -> np.ndarray:
        values = table[self._columns].to_numpy(float, copy=True)
        lacking = ~np.isfinite(straightened(self.statistics, values)).all(axis=1) | ran_away(table)
        values[lacking] = np.nan
        self.runs, self.failed = self.runs + len(values), self.failed + int(lacking.sum())
        return values

    def once_each(self, sets: pd.DataFrame, out: Path | None) -> np.ndarray:
        design = sets.assign(seed=np.array(self._seeds(len(sets))))
        return straightened(self.statistics, self._values(self.runner.run(design, out=out)))

    def often(self, sets: pd.DataFrame, repeats: int, out: Path | None) -> np.ndarray:
        """Return many simulations' plain statistics, by set, repeat and statistic."""
        table = self.runner.run(sets if len(sets.columns) else {}, self._seeds(repeats), out)
        return self._values(table).reshape(-1, repeats, len(self._columns))

    def examples(self, values: Mapping[str, Any], count: int) -> pd.DataFrame:
        """The prices of those that complete, out of `count` runs."""
        columns = [f"price {row}" for row in range(self._rows + 1)]
        runner = self.runner.with_values(values)
        runner.measures = [
            Measure("prices", partial(_last_prices, len(columns)), parts=tuple(columns))
        ]
        table = runner.run({}, self._seeds(count))
        return table.loc[~has_failed(table), columns].dropna().T.reset_index(drop=True)


def _last_prices(count: int, paths: Paths) -> np.ndarray:
    return paths.series["price"][:, -count:]


class Found(NamedTuple):
    """An estimate's scores and posterior, and the test on runs that chose nothing.

    Attributes:
        is_median: false if the posterior's median missed, and the estimate is the best single set.
        values: the statistics of the test's runs.
    """

    scores: np.ndarray
    posterior: Posterior | None
    is_median: bool
    values: np.ndarray
    fit: Fit


class Search:
    """Rounds of simulations that close in on the data."""

    def __init__(
        self, simulator: Simulator, space: Bounds, data: np.ndarray, count: int, out: Any
    ) -> None:
        self._simulator, self._space, self._data = simulator, space, data
        self._count, self._out = count, out
        self._repeats = int(np.clip(count // 40, _FEWEST_TEST_RUNS, 1000))
        self._pool_repeats = max(self._repeats // 8, 5 * len(data))
        self._pool_half = max(2, count // (12 * self._pool_repeats))

    @property
    def least_runs(self) -> int:
        """How many simulations it takes if the first round will do."""
        return self._count + 3 * self._repeats if len(self._space) else self._repeats

    def _folder(self, stage: str) -> Path | None:
        """Return where a round is stored. Only the first is the same for other data."""
        digest = hashlib.sha256(self._data.round(9).tobytes()).hexdigest()[:8]
        return self._out and self._out / (stage if stage == "round-1" else f"{stage}-{digest}")

    def _sets(self, scores: np.ndarray) -> pd.DataFrame:
        return (
            self._space.sets(scipy.stats.norm.cdf(scores)) if len(self._space) else pd.DataFrame()
        )

    def _judge(self, values: np.ndarray, slack: Any = 0.0) -> Fit:
        return judge(straightened(self._simulator.statistics, values), self._data, slack)

    def _test(self, scores: np.ndarray, stage: str, slack: Any = 0.0) -> tuple[np.ndarray, Fit]:
        [values] = self._simulator.often(self._sets(scores), self._repeats, self._folder(stage))
        return values, self._judge(values, slack)

    def _slack(self, posterior: Posterior, seed: int, stage: str) -> np.ndarray:
        scores = posterior.draw(self._repeats, seed)
        return slack_of_fit(
            scores, self._simulator.once_each(self._sets(scores), self._folder(stage))
        )

    def run(self, seed: int) -> Found:
        if not len(self._space):
            return Found(np.empty(0), None, True, *self._test(np.empty(0), "verdict"))
        cloud, medians = Cloud(len(self._space), seed), []
        for number in range(1, _ROUNDS + 1):
            posterior = self._round(cloud, number)
            medians.append(median := posterior.quantiles([0.5])[0])
            slack = self._slack(posterior, seed, f"slack-{number}")
            if self._test(median, f"look-{number}", slack)[1].p_value >= _CLEAR_MISS:
                return Found(median, posterior, True, *self._test(median, "verdict", slack))
            cloud.close_in(posterior)

        # The regression extrapolates where the data lie outside the cloud, and medians can miss a
        # ridge. So single sets get their chance before the model is rejected.
        best = self._best_set(medians, posterior, seed)
        return Found(best, posterior, False, *self._test(best, "verdict", slack))

    def _round(self, cloud: Cloud, number: int) -> Posterior:
        scores = cloud.draw(self._count if number == 1 else self._count // 3)
        if number > 1:
            self._simulator.runner.expect_more(len(scores) + 2 * self._repeats)
        cloud.add(
            scores, self._simulator.once_each(self._sets(scores), self._folder(f"round-{number}"))
        )
        if len(cloud) < 5 * (len(self._data) + len(self._space)):
            raise InputError(
                f"Only {len(cloud):,} of {self._count:,} simulations complete with every "
                "statistic. Narrow the bounds, or use more simulations."
            )
        return cloud.posterior(self._data)

    def _best_set(self, medians: list[np.ndarray], posterior: Posterior, seed: int) -> np.ndarray:
        """Find the set under which the data are most likely, by narrowing down on the best."""
        repeats, half, rng = self._pool_repeats, self._pool_half, np.random.default_rng(seed)
        self._simulator.runner.expect_more(len(_SPREADS) * (2 * half + 4) * repeats)
        pool = np.vstack([*medians, posterior.drawn[:half], posterior.adjusted[:half]])
        for number, spread in enumerate(_SPREADS, 1):
            runs = self._simulator.often(
                self._sets(pool), repeats, self._folder(f"leaders-{number}")
            )
            leaders = pool[np.argsort([self._judge(values).surprise for values in runs])[:4]]
            near = leaders[rng.integers(len(leaders), size=2 * half)]
            pool = np.vstack([leaders, near + spread * rng.standard_normal(near.shape)])
        return leaders[0]
