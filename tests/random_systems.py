"""Random populations of banks, and the check that both engines run one alike."""

import pandas as pd
from hypothesis import strategies as st

from leverage_abm import simulate

seeds = st.integers(0, 2**32)


@st.composite
def populations(draw):
    n_stocks = draw(st.integers(1, 5))
    entry = st.fixed_dictionaries(
        {},
        optional={
            "riskiness": st.floats(0.02, 3),
            "risk_decay": st.floats(0.02, 0.5),
            "cyclicality": st.floats(-0.6, 0.5),
            "initial_equity": st.floats(0.5, 10),
            "initial_leverage": st.floats(1, 15),
            "stock_weight": st.floats(0.05, 0.6),
            "stocks": st.lists(st.integers(0, n_stocks - 1), min_size=1, unique=True),
        },
    )
    return {
        "n_stocks": n_stocks,
        "banks": draw(st.lists(entry, min_size=1, max_size=6)),
        "riskiness_spread": draw(st.floats(0, 1)),
        "redistribution": draw(st.sampled_from([0, 0.1, 1.2])),
        "portfolio_rule": draw(st.sampled_from(["sharpe", "optimal"])),
        "on_default": "liquidate",
    }


FAILING = {
    "n_banks": 5,
    "riskiness_spread": 0.8,
    "risk_decay_spread": 0.8,
    "stock_weight": 0.4,
    "on_default": "liquidate",
}


STEPS = 12


def assert_engines_agree(**keywords):
    slow, fast = (simulate(engine=engine, **keywords) for engine in ("mesa", "compiled"))
    close = {"rtol": 1e-5, "atol": 1e-8}
    assert (fast.outcome, list(fast.failures.items())) == (
        slow.outcome,
        list(slow.failures.items()),
    )
    pd.testing.assert_frame_equal(fast.series, slow.series, **close)
    pd.testing.assert_frame_equal(fast.banks, slow.banks, **close)
    pd.testing.assert_frame_equal(*(pd.DataFrame([run.summary]) for run in (fast, slow)), **close)
    return slow
