import math
import re

import numpy as np
import pytest

from leverage_abm import LeverageCycleModel, simulate
from leverage_abm.models.parameters import MODEL_NAMES, parameters_of, resolve


def test_aliases_case_and_hyphens():
    typed = {"ALPHA": "0.2", "Risk-Decay": np.float32(0.25), "e0": 5, "λₘ": 9, "n banks": 2.0}
    named = {"riskiness": 0.2, "risk_decay": 0.25, "initial_equity": 5, "max_leverage": 9}
    assert resolve("agents", typed) == resolve("agents", named | {"n_banks": 2})
    assert resolve("agents", {"portfolio_rule": "Optimal"})["portfolio_rule"] == "optimal"


def test_a_given_value_wins_over_the_preset():
    values = resolve("agents", {"w_B": 0.3}, "Printed")
    assert (values["stock_weight"], values["trader_stock_weight"]) == (0.3, 0.8)


@pytest.mark.parametrize("model", MODEL_NAMES)
def test_defaults_and_slider_ends_are_in_range(model):
    for parameter in parameters_of(model).values():
        for value in (parameter.default, *(parameter.slider or ())[:2]):
            assert parameter.check(value) == value


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"riskyness": 1}, "Did you mean 'riskiness'"),
        ({"riskiness": math.nan}, "riskiness must be a number above 0"),
        ({"policy_strength": math.inf}, "policy_strength must be any finite number"),
        ({"riskiness": True}, "riskiness must be"),
        ({"riskiness": 10**400}, "riskiness must be"),
        ({"riskiness": "0,1"}, "decimal point"),
        ({"risk_decay": 1}, "risk_decay must be a number above 0 and below 1"),
        ({"n_banks": 2.5}, "whole number"),
        ({"alpha": 0.1, "riskiness": 0.2}, "both set riskiness"),
        ({"max_leverage": 5, "risk_floor": 0.1}, "max_leverage and risk_floor"),
        ({"max_leverage": 5, "cyclicality": 0}, "needs a cyclicality below 0"),
        ({"max_leverage": 5, "riskiness": 99, "b": -1e-4}, "too large to compute"),
        ({"initial_share": 0.2}, "belongs to variable-equity"),
        ({"model": "agent"}, "Did you mean 'agents'"),
        ({"model": "constant-equity", "preset": "printed"}, "no presets"),
        ({"engine": "compild"}, "Did you mean 'compiled'"),
        ({"seed": -1}, "seed must be"),
        ({"burn_in": 1}, "burn_in must be"),
        ({"n_stocks": 10**6}, "at most 1,000"),
        ({"n_stocks": 1000, "n_banks": 10_000}, "the limit is 4 GB"),
        ({"n_banks": 1000, "steps": 50_000}, "record_every"),
        ({"banks": []}, "banks is empty"),
        ({"banks": [{}, {}], "n_banks": 3}, "n_banks is 3"),
        ({"banks": [{}, {"alpha": -1}]}, "Bank 1 (entry 2 of banks): riskiness must be"),
        ({"banks": [{"stocks": [3]}]}, "Bank 0 (entry 1 of banks): stocks must be"),
        ({"banks": [{"stocks": [1, 1]}]}, "none twice"),
        ({"banks": [{"trader_noise": 0}]}, "same for all banks"),
        ({"banks": [{}, 5]}, "Bank 1"),
        ({"banks": [{}, {"b": 0.2}], "max_leverage": 5}, "Bank 1 (entry 2 of banks): max_lev"),
        ({"bank_class": dict}, "a subclass of Bank"),
        ({"bank_class": "os.system", "cap": 1}, "never load code"),
        ({"changes": {5: {"n_banks": 2}}}, "change at step 5: n_banks cannot change"),
        ({"changes": {9999: {"alpha": 1}}}, "at most 1,500"),
        ({"changes": [5]}, "must map steps"),
    ],
)
def test_refusals_name_the_cause(keywords, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        simulate(**keywords)


def test_the_constructor_refuses_what_would_not_fit():
    with pytest.raises(ValueError, match="GB"):
        LeverageCycleModel(n_stocks=1000, n_banks=100_000)
