"""What a Mesa user expects: reporters, own values, further agents, and forks."""

import copy

import mesa
import numpy as np
import pandas as pd
import pytest

from leverage_abm import (
    Bank,
    InputError,
    Investor,
    LeverageCycleModel,
    Parameter,
    Run,
    simulate,
    sweep,
)


class BufferBank(Bank):
    def observe(self):
        return {"buffer": self.equity / self.assets}


def last_buffer(run):
    return run.banks["buffer"].iloc[-1]


def test_a_bank_records_its_own_values():
    run = simulate(steps=20, seed=1, banks=[{}, {"bank_class": BufferBank}])
    buffer = run.banks["buffer"].unstack()
    np.testing.assert_allclose(buffer[1], 1 / run.banks["leverage"].unstack()[1])
    assert buffer[0].isna().all()
    table = sweep(
        "agents", {}, [1], 20, banks=run.parameters["banks"], measures=[last_buffer], workers=1
    )
    assert table["last_buffer"][0] == last_buffer(run)


class Reporting(LeverageCycleModel):
    def __init__(self, **keywords):
        super().__init__(**keywords)
        self.datacollector = mesa.DataCollector(
            model_reporters={
                "twice": lambda model: 2 * model.market.index,
                "loss": "creditor_loss",
            },
            agent_reporters={"owed": "debt", "half": lambda bank: bank.assets / 2},
        )


def test_added_reporters_in_simulate_and_batch_run():
    run = simulate(Reporting, 10, 1, n_banks=2)
    np.testing.assert_allclose(run.series["twice"], 2 * run.series["price"])
    np.testing.assert_allclose(run.banks[["owed", "half"]], run.banks[["debt", "assets"]] / [1, 2])
    assert (run.series["loss"] == 0).all()
    rows = mesa.batch_run(
        Reporting, {"n_banks": 2, "seed": 1}, max_steps=10, display_progress=False
    )
    last = pd.DataFrame(rows).query("Step == 10")
    assert last["twice"].tolist() == [run.series["twice"][10]] * 2
    assert last["owed"].tolist() == run.banks["debt"][10].tolist()


@pytest.mark.parametrize("kind", ["model_reporters", "agent_reporters"])
def test_a_reporter_that_cannot_work_is_named(kind):
    class Slip(LeverageCycleModel):
        def __init__(self, **keywords):
            super().__init__(**keywords)
            self.datacollector = mesa.DataCollector(**{kind: {"x": "no_such_thing"}})

    with pytest.raises((InputError, AttributeError), match="no_such_thing"):
        simulate(Slip, 3)


class WithFund(LeverageCycleModel):
    fund_assets = Parameter(50.0, at_least=0)

    def start(self):
        super().start()
        self.fund = Investor(self, self.fund_assets, stock_weight=0.5, mix=[1, 0, 0])


def test_a_further_investor_really_trades():
    model = WithFund(seed=1, fund_assets=80)
    opening = sum(one.cash - getattr(one, "debt", 0) for one in model.investors)
    assert model.row["price"] == pytest.approx(0.2 * 115 + 0.2 * 115 + 0.5 * 80)
    for _ in range(20):
        model.step()
    assert sum(one.shares for one in model.investors) == pytest.approx([1, 1, 1])
    assert model.fund.shares[0] * model.market.prices[0] == pytest.approx(model.fund.assets / 2)
    assert sum(one.cash - getattr(one, "debt", 0) for one in model.investors) == pytest.approx(
        opening
    )

    table = sweep(WithFund, {"fund_assets": [0, 80]}, [1], 20, workers=1)
    assert table["cv"][0] == pytest.approx(simulate(steps=20, seed=1).summary["cv"])
    assert table["cv"][1] != pytest.approx(table["cv"][0])
    with pytest.raises(InputError, match="fund_assets must be"):
        simulate(WithFund, fund_assets=-1)


def test_a_fork_goes_its_own_way_and_becomes_a_run():
    model = LeverageCycleModel(seed=4, n_banks=2, riskiness_spread=0.3)
    for _ in range(30):
        model.step()
    fork = copy.deepcopy(model)
    fork.shock(equity_loss=0.2)
    fork.set_parameters(max_leverage=4)
    for _ in range(20):
        fork.step()
        model.step()
    events = {"shocks": [{"step": 30, "equity_loss": 0.2}], "changes": {30: {"max_leverage": 4}}}
    for stepped, keywords in ((model, {}), (fork, events)):
        run = Run.from_model(stepped)
        wanted = simulate(steps=50, seed=4, n_banks=2, riskiness_spread=0.3, **keywords)
        assert run.scenario == wanted.scenario and run.summary == pytest.approx(wanted.summary)
        pd.testing.assert_frame_equal(run.series, wanted.series)
        pd.testing.assert_frame_equal(run.banks, wanted.banks)
