"""The compiled engine against the Mesa classes, and its log and exp against the library's."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pandas as pd
import pytest

import leverage_abm
from leverage_abm import simulate, sweep
from leverage_abm.compiled.toolkit import fast_math
from leverage_abm.models.measures.summary import SUMMARY_TYPES
from leverage_abm.models.parameters import parameters_of

RANGES = {
    "riskiness": (0.01, 300),
    "risk_decay": (0.01, 0.5),
    "initial_equity": (1, 100),
    "initial_leverage": (1, 10),
    "initial_share": (0.02, 0.5),
    "stock_weight": (0.01, 0.2),
    "adjustment_speed": (0.1, 1),
    "redistribution": (0.01, 1.9),
    "trader_reversion": (0.1, 1),
    "trader_noise": (0.001, 0.5),
    "policy_decay": (0.01, 1),
    "policy_reversion": (0.1, 1),
    "fundamental_price": (5, 500),
    "noise_reaction": (0.01, 0.3),
    "noise_persistence": (0.1, 0.69),
}


def random_sets(model, count):
    rng = np.random.default_rng(0)
    sets = {name: np.exp(rng.uniform(*np.log(ends), count)) for name, ends in RANGES.items()}
    sets["cyclicality"] = rng.choice([-1, -0.5, -0.5, -0.3, 0, 0.4], count)
    sets["policy_strength"] = rng.choice([0, 0, 2, -1], count)
    sets["initial_risk"] = rng.choice([0.01, 0.2, np.nan if "variable" in model else 0.2], count)
    sets["risk_floor"] = rng.choice([0, 0, 1e-3], count)
    may_limit = (sets["cyclicality"] < 0) & (sets["risk_floor"] == 0)
    sets["max_leverage"] = np.where(may_limit, rng.choice([8, np.nan], count), np.nan)
    sets["opening_leverage"] = rng.choice([3, np.nan], count)
    names = [name for name in parameters_of(model) if name != "rule"]  # test_rules has that
    return pd.DataFrame(sets)[names]  # fails if one is not covered


@pytest.mark.parametrize("model", ["variable-equity", "constant-equity", "basel"])
def test_engines_agree_run_by_run_over_a_short_horizon(model):
    sets = random_sets(model, 300)
    fast, slow = (sweep(model, sets, 3, 14, engine=e, workers=1) for e in ("compiled", "mesa"))
    if model == "variable-equity":
        assert set(fast["outcome"]) == {"completed", "bankrupt", "diverged"}
    pd.testing.assert_frame_equal(
        fast.drop(columns="engine"), slow.drop(columns="engine"), rtol=1e-6, atol=1e-9
    )


@pytest.mark.parametrize(
    ("model", "grid", "seeds"),
    [
        ("variable-equity", {"riskiness": [0.1, 0.5], "b": [-0.5, -0.4], "theta": [0, 3]}, 4),
        # The constant-equity map has no noise, so its sample of orbits comes from the start.
        (
            "constant-equity",
            {"risk_decay": [0.2, 0.3], "initial_risk": np.linspace(0.01, 1, 16)},
            1,
        ),
    ],
)
def test_engines_agree_in_their_statistics_over_a_long_one(model, grid, seeds):
    fast, slow = (sweep(model, grid, seeds, engine=e, workers=1) for e in ("compiled", "mesa"))
    by_sample = np.arange(len(fast)) // (seeds * len(grid.get("initial_risk", [0])))
    columns = ["cv", "mean_price", "mean_leverage"]
    means = [table[columns].groupby(by_sample).mean() for table in (fast, slow)]
    np.testing.assert_allclose(*means, rtol=0.06)


def test_any_row_replays_exactly_whatever_its_lane():
    # 9,000 steps need a second helping of random numbers.
    grid = {"riskiness": [0.1, 0.4, 3.0], "cyclicality": [-0.5, -0.4], "policy_strength": [0, 1]}
    table = sweep("variable-equity", grid, seeds=[3, 1, 4, 15, 9, 2, 6], steps=9000)
    for row in table.to_dict("records")[::5]:
        inputs = {name: row[name] for name in (*grid, "seed", "engine")}
        run = simulate("variable-equity", steps=9000, **inputs)
        np.testing.assert_equal(run.summary, {name: row[name] for name in SUMMARY_TYPES})
        if run.outcome == "completed":
            assert run.series["price"][1800:].mean() == pytest.approx(row["mean_price"], rel=1e-12)


def test_a_fixed_point_has_no_spurious_variation():
    table = sweep("variable-equity", {"riskiness": [20, 50]}, eta=0, b=0.5, risk_floor=0.01)
    assert (table["cv"] < 1e-13).all()


@numba.njit
def _logs_and_exps(values):
    return [(fast_math.log(x), fast_math.exp(x)) for x in values]


def test_log_and_exp_are_within_two_ulps():
    rng = np.random.default_rng(0)
    special = [0, -0.0, 1, -1, 5e-324, 2.0**-1022, 1.79e308, 709.78, 709.79, -745.1, -745.2, 1e4]
    values = np.concatenate(
        [
            np.exp(rng.uniform(-744, 709, 20_000)),
            rng.uniform(-760, 730, 20_000),
            1 + rng.normal(size=20_000) * 10 ** rng.uniform(-15, 0, 20_000),
            [*special, math.inf, -math.inf, math.nan],
        ]
    )
    found = np.array(_logs_and_exps(values))
    with np.errstate(all="ignore"):
        wanted = np.column_stack([np.log(values), np.exp(values)])
    finite = np.isfinite(wanted)
    np.testing.assert_array_equal(found[~finite], wanted[~finite])
    np.testing.assert_array_max_ulp(found[finite], wanted[finite], 2)


@pytest.mark.slow
def test_compiled_code_is_cached():
    for model in ("basel", "constant-equity"):  # what was compiled before must not matter
        sweep(model, {}, steps=5)
    script = """
from leverage_abm import ConstantEquityModel, sweep
sweep("constant-equity", {}, steps=5)
from leverage_abm.compiled.maps.kernel import kernel
stats = kernel(ConstantEquityModel.map).stats
assert stats.cache_hits and not stats.cache_misses, stats
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_the_cache_follows_the_loaded_code_and_survives_damage(tmp_path):
    shutil.copytree(
        Path(leverage_abm.__file__).parent,
        tmp_path / "leverage_abm",
        ignore=lambda *_: ["__pycache__"],
    )
    script = """
import pathlib, sys
from leverage_abm import simulate
file = pathlib.Path("leverage_abm/models/maps/constant_equity.py")
file.write_text(file.read_text().replace("Row(target *", "Row(2 * target *"))
print(simulate("constant-equity", 0, engine="compiled").summary["mean_price"])
"""

    def run():
        result = subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
        )
        assert "Compiling a map" in result.stderr, result.stderr
        return float(result.stdout)

    assert (run(), run()) == (10, 20)
    cached = list(tmp_path.rglob("*.nb?"))
    assert len(cached) == 4 and max(len(file.name) for file in cached) < 50
    for file in cached:
        file.write_bytes(b"")
    assert run() == 20


@pytest.mark.parametrize("every", [2, 7])
def test_a_thinned_run_that_diverges_has_the_same_rows_on_both_engines(every):
    wild = {"riskiness": 20.0, "cyclicality": -1, "record_every": every, "seed": 1}
    runs = [simulate("basel", 60, engine=engine, **wild) for engine in ("mesa", "compiled")]
    assert runs[0].outcome == "diverged"
    assert runs[0].series.index.tolist() == runs[1].series.index.tolist()


def test_without_numbas_compiler_a_sweep_runs_on_mesa():
    script = "import leverage_abm as l; print(l.sweep('basel', {}, steps=3)['engine'][0])"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "mesa\n" and "NUMBA_DISABLE_JIT" in done.stderr
