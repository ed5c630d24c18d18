"""`sensitivity`: Sobol's split of a measure's variance among the parameters and the seed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from leverage_abm.core.base import COMPLETED, CycleModel, pick_seed
from leverage_abm.parameters import Parameter
from leverage_abm.studies.bounds import read_bounds
from leverage_abm.studies.result import Result
from leverage_abm.studies.trials import Trials
from leverage_abm.support.errors import InputError
from leverage_abm.sweeps.design import check_count

_FEWEST = 16
_SAMPLES = Parameter(None, name="samples", kind=int, at_least=_FEWEST, at_most=2**20)
_SEEDS = Parameter(None, name="seeds", kind=int, at_least=1, at_most=1000)
_CONFIDENCE = 0.95


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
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

    indices: pd.DataFrame
    noise: float
    failed: float
    samples: pd.DataFrame

    def _draw(self) -> Any:
        from leverage_abm.plots.searches import plot_sensitivity

        return plot_sensitivity(self.indices, self.noise, self.samples, self.settings["measure"])

    def _findings(self) -> dict[str, Any]:
        return {"noise": self.noise, "failed": self.failed}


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
    trials, seed = Trials(model, keywords), pick_seed(seed)
    name = trials.add_measure(measure)
    space, study = read_bounds(bounds, trials, linear=True)
    on_mesa, factors = study.first.engine == "mesa", len(space) + 1
    count = 1 << ((_SAMPLES.check(samples) or (64 if on_mesa else 2048)) - 1).bit_length()
    repeats = _SEEDS.check(seeds) or (1 if on_mesa else 4)
    check_count(count * (factors + 2) * repeats)

    # The seed is one more factor, the last. Its total index is the noise.
    first, second = np.hsplit(stats.qmc.Sobol(2 * factors, rng=seed).random(count), 2)
    mixed = [np.where(np.arange(factors) == factor, second, first) for factor in range(factors)]
    places = np.vstack([first, second, *mixed])
    sets = space.sets(places[:, :-1])
    design = sets.loc[sets.index.repeat(repeats)]
    design["seed"] = (
        (places[:, -1:] * 2**30).astype(np.int64) * repeats + np.arange(repeats)
    ).ravel()
    with trials.running("sensitivity", len(design)):
        table = trials.run(design)
    values = table[name].astype(float).where(table["outcome"] == COMPLETED).to_numpy()
    values = np.where(np.isfinite(values), values, np.nan).reshape(factors + 2, count, repeats)
    means, failures = values.mean(axis=2), np.isnan(values).mean(axis=2)

    whole = np.flatnonzero(np.isfinite(means).all(axis=0))
    if len(whole) < _FEWEST:
        raise InputError(
            f"{failures.mean():.0%} of the runs fail or have no {name}, which leaves too few for "
            "indices. Narrow the bounds. A sweep shows where runs fail."
        )
    used = means[:, whole[: 1 << len(whole).bit_length() - 1]]  # SciPy needs a power of 2
    found, (low, high) = _indices(used), _intervals(used, seed)
    columns: dict[str, Any] = {}
    for row, kind in enumerate(("first_order", "total")):
        columns |= {kind: found[row], f"{kind}_low": low[row], f"{kind}_high": high[row]}
    if failures.any():
        columns["total_on_failure"] = _indices(failures)[1]
    indices = pd.DataFrame(columns).iloc[:-1].set_axis(pd.Index(space.ranges, name="parameter"))
    noise = float(found[1, -1])

    headline = (
        f"{indices['total'].idxmax()} matters most for {name}. An index is a share of its "
        "variance: first_order by a parameter alone, and total with the others."
    )
    if not np.ptp(used) > 1e-12 * np.abs(used).max():
        headline = f"{name} does not vary within these bounds, so no parameter matters."
        indices.iloc[:, :6], noise = 0.0, 0.0
    notes = [
        f"{noise:.1%} of the variance ({low[1, -1]:.1%} to {high[1, -1]:.1%}) is noise of the "
        f"seeds, with {repeats} run{'s' * (repeats > 1)} a setting. A total no larger than that "
        "may be mere noise.",
        f"{failures.mean():.1%} of the runs failed or had no value. Samples with such a run are "
        f"left out, and the indices rest on {used.shape[1]:,} of {count:,}. They describe the "
        "settings that survive, and total_on_failure shows what makes runs fail."
        if failures.any()
        else "No run failed.",
    ]
    settings = trials.description(study) | {"bounds": space.ranges, "measure": name}
    settings |= {"samples": count, "seeds": repeats, "seed": seed}
    sets = sets.assign(**{name: means.ravel(), "failed": failures.ravel()})
    return Sensitivity(headline, notes, settings, indices, noise, float(failures.mean()), sets)


def _indices(values: np.ndarray) -> np.ndarray:
    """First-order and total, from rows for the two samples and then for each mix of them."""
    outputs = {"f_A": values[:1].copy(), "f_B": values[1:2].copy(), "f_AB": values[2:, None].copy()}
    with np.errstate(all="ignore"):
        found = stats.sobol_indices(func=outputs, n=values.shape[1])
    return np.array([found.first_order, found.total_order])


def _intervals(values: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    # The bootstrap that comes with sobol_indices takes no seed.
    rng, count = np.random.default_rng(seed), values.shape[1]
    again = [_indices(values[:, rng.integers(count, size=count)]) for _ in range(500)]
    low, high = np.quantile(again, [(1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2], axis=0)
    return low, high
