"""`sensitivity`: Sobol's split of a measure's variance among the parameters and the seed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import scipy

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.reports.parts import Report
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.summary import is_of_failure
from leverage_abm.models.mesa_model import pick_seed
from leverage_abm.runs.sweeps.design import check_count
from leverage_abm.studies.bounds import Bounds, read_bounds
from leverage_abm.studies.runner import StudyRunner
from leverage_abm.studies.scenarios import ModelResult
from leverage_abm.studies.search import words
from leverage_abm.studies.statistics import sobol
from leverage_abm.studies.statistics.means import mean_and_error

_FEWEST = 16
_SAMPLES = Parameter(None, name="samples", kind=int, at_least=_FEWEST, at_most=2**20)
_SEEDS = Parameter(None, name="seeds", kind=int, at_least=1, at_most=1000)


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(ModelResult):
    """What `sensitivity` returns.

    Attributes:
        indices: for each parameter, the part of the variance that it explains alone
            (`first_order`) and with the others (`total`), with 95% intervals. If runs fail,
            `total_on_failure` is its total index for whether they do.
        noise: the part of the variance that would remain at fixed parameters.
        failed: the share of all runs that failed or had no value.
        samples: each setting, with its mean and the share of its runs that failed.
    """

    kind, printed, stored = "sensitivity", ("indices",), ("samples",)
    file_keys = ("bounds", "measure", "samples", "seeds", "seed")
    index_of: ClassVar = {"indices": "parameter"}

    indices: pd.DataFrame
    noise: float
    failed: float
    samples: pd.DataFrame

    def report(self) -> Report:
        return words.sensitivity_report(self)

    def _draw(self) -> Any:
        from leverage_abm.studies.search.pictures import plot_sensitivity

        return plot_sensitivity(self.indices, self.noise, self.samples, self.settings["measure"])


def sensitivity(
    model: str | type[CycleModel],
    bounds: Mapping[str, tuple[float, float]],
    measure: Any = "cv",
    *,
    samples: int | None = None,
    seeds: int | None = None,
    seed: int = 0,
    **keywords: Any,
) -> Sensitivity:
    """Which parameters matter: Sobol indices of a measure, each parameter uniform in its bounds.

    Args:
        model: a model's name or class.
        bounds: a low and a high value for each parameter.
        measure: a name, or a function of a Run.
        samples: rounded up to a power of 2. It takes samples × (parameters + 3) settings. By
            default 2,048, or 64 on the Mesa engine.
        seeds: how many runs a setting's value is the mean of: 4, or 1 on the Mesa engine.
        seed: for the sample, and for the runs' seeds.
        **keywords: fixed parameters, and settings as for `sweep`.
    """
    runner, seed = StudyRunner(model, keywords), pick_seed(seed)
    name = runner.add_measure(measure)
    space, study = read_bounds(bounds, runner, linear=True)
    on_mesa, factors = study.first.engine == "mesa", len(space) + 1
    count = sobol.next_power_of_two(_SAMPLES.check(samples) or (64 if on_mesa else 2048))
    repeats = _SEEDS.check(seeds) or (1 if on_mesa else 4)
    check_count(count * (factors + 2) * repeats)

    sets, design = _design(space, count, repeats, seed)
    with runner.running("sensitivity", len(design)):
        values, failed = runner.values_in(runner.run(design), name)
    shape = (factors + 2, count, repeats)
    failures = failed.reshape(shape).mean(axis=2)
    means = np.where(failures > 0, np.nan, mean_and_error(values.reshape(shape))[0])

    used = means[:, np.isfinite(means).all(axis=0)]
    if used.shape[1] < _FEWEST:
        raise InputError(
            f"{np.isnan(values).mean():.0%} of the runs fail or have no {name}, which leaves too "
            "few for indices. Narrow the bounds. A sweep shows where runs fail."
        )
    table = _estimate(used, failures, seed)
    indices = table.iloc[:-1].set_axis(pd.Index(space.ranges, name="parameter"))
    noise = table.iloc[-1]

    notes, counts = words.notes_for(runner), {"used": used.shape[1], "count": count}
    notes.add("noise", repeats=repeats, **noise.clip(lower=0))
    if failures.any():
        notes.add("sampled fail", failed=failures.mean(), **counts)
    elif used.shape[1] < count:
        notes.add("no value", **counts)
    else:
        notes.add("of failure" if is_of_failure(name) else "none failed", measure=name)
    settings = runner.description(study) | {"bounds": space.ranges, "measure": name}
    settings |= {
        "samples": count,
        "seeds": repeats,
        "seed": seed,
        "noise_high": float(noise["total_high"]),
    }
    sets = sets.assign(**{name: means.ravel(), "failed": failures.ravel()})
    shares = float(noise["total"]), float(failures.mean())
    return runner.finished(Sensitivity("", notes.worded(), settings, indices, *shares, sets))


def _design(
    space: Bounds, count: int, repeats: int, seed: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The settings, and each with its seeds. The seed is one more factor, the last."""
    factors = len(space) + 1
    first, second = np.hsplit(scipy.stats.qmc.Sobol(2 * factors, rng=seed).random(count), 2)
    mixed = [np.where(np.arange(factors) == factor, second, first) for factor in range(factors)]
    places = np.vstack([first, second, *mixed])

    sets = space.sets(places[:, :-1])
    seeds = (places[:, -1:] * 2**30).astype(np.int64) * repeats + np.arange(repeats)
    return sets, sets.loc[sets.index.repeat(repeats)].assign(seed=seeds.ravel())


def _estimate(values: np.ndarray, failures: np.ndarray, seed: int) -> pd.DataFrame:
    """A row for each parameter, and a last one for the seed, whose total index is the noise."""
    if not np.ptp(values) > 1e-12 * np.abs(values).max():
        values = np.zeros_like(values)  # round-off is no variation
    found, (low, high) = sobol.indices(values), sobol.intervals(values, seed)
    columns: dict[str, Any] = {}
    for row, kind in enumerate(("first_order", "total")):
        columns |= {kind: found[row], f"{kind}_low": low[row], f"{kind}_high": high[row]}
    if failures.any():
        columns["total_on_failure"] = sobol.indices(failures)[1]
    return pd.DataFrame(columns)
