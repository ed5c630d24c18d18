import json
import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from arch.data import sp500
from arch.univariate import EWMAVariance
from cushion import Cushion
from scipy.stats import kurtosis, norm

from leverage_abm import InputError, Parameter, Rule, backtest, load, read_study
from leverage_abm.empirical.backtest.history import made_up_history

REFERENCE = Path(__file__).parents[1] / "reference"
PRICES = REFERENCE / "backtest-prices.csv"
CASES = json.loads((REFERENCE / "backtest.json").read_text())
SERIES = pd.read_csv(PRICES, index_col="date", parse_dates=True)["price"]
SHORT = SERIES.iloc[:600]


@pytest.fixture(scope="module")
def on_sp500():
    return backtest(sp500.load()["Close"].rename("S&P 500"), {"Cushion": Cushion})


@pytest.mark.parametrize("name", CASES)
def test_each_row_is_that_of_a_separate_transcription(name):
    case = CASES[name]
    row = backtest(PRICES, {name: case["policy"]}, **case["settings"]).table.loc[name]
    for column, expected in case["row"].items():
        # Where the change is nil, the reference counts the signs of round-off.
        if column != "sale_stretches" or case["row"]["sale_change"]:
            assert row[column] == pytest.approx(expected, rel=1e-5, abs=1e-6), column


def test_the_papers_rule_is_archs_estimator(on_sp500):
    returns = np.diff(np.log(sp500.load()["Close"].to_numpy()))
    variance, bounds = np.empty(len(returns)), np.tile([0, np.inf], (len(returns), 1))
    start = np.mean(returns[:250] ** 2)
    EWMAVariance(0.94).compute_variance(np.array([]), returns, variance, start, bounds)
    leverage = 1 / (norm.ppf(0.99) * np.sqrt(10 * variance[250:]))

    assert on_sp500.leverage["none"].to_numpy() == pytest.approx(leverage, rel=1e-6)
    exceptions = -np.expm1(returns[250:]) > norm.ppf(0.99) * np.sqrt(variance[250:])
    assert on_sp500.table["exceptions"]["none"] * 4780 == pytest.approx(exceptions.sum())
    assert exceptions.sum() == 93


def test_the_opening_sentences_are_those_of_a_separate_program(on_sp500):
    report, losses = on_sp500.report(), on_sp500.table["tail_loss"]
    assert report.asked == (
        "Cushion on S&P 500, 1999-12-31 to 2018-12-31, with the same mean margin of 7.6% as the "
        "paper's rule."
    )
    assert report.answer == [
        "Its forced sales are 13% smaller, in 4 of 4 stretches. Its losses on the worst days are "
        "3% smaller, in 3 of 4. Against fixed leverage, which never sells, its losses on the worst "
        f"days are {1 - losses['Cushion'] / losses['fixed']:.0%} smaller.",
        "It beats fixed leverage on the worst days until its followers hold roughly 10% of the "
        "market's depth; the paper's rule, 7%.",
    ]


def test_no_rule_sees_the_return_that_it_is_about_to_meet():
    crashed = SHORT.copy()
    crashed.iloc[400:] *= 0.8
    day, policies = SHORT.index[400], {"mine": Cushion, "garch": "garch"}
    calm, hit = (backtest(prices, policies) for prices in (SHORT, crashed))
    calm, hit = (one.leverage / one.table["riskiness"] for one in (calm, hit))

    assert np.allclose(calm[:day], hit[:day], rtol=1e-12)
    assert (hit[day:].iloc[1] < 0.7 * calm[day:].iloc[1]).drop("fixed").all()


def test_a_rule_sees_what_the_manual_says():
    seen = []

    class Watcher(Rule):
        def update(self, bank):
            seen.append(dict(vars(bank)))

    result = backtest(SHORT, [Watcher], warm_up=100, risk_decay=0.2, adjustment_speed=0.5)
    returns, last = np.diff(np.log(SHORT)), seen[len(SHORT) - 2]
    assert seen[0]["risk"] == pytest.approx(
        0.8 * np.mean(returns[:100] ** 2) + 0.2 * returns[0] ** 2
    )
    assert (last["step"], last["equity"], last["cyclicality"], last["risk_floor"]) == (
        599,
        1,
        -0.5,
        0,
    )
    assert last["price"] == pytest.approx(SHORT.iloc[-1] / SHORT.iloc[0])
    assert last["last_return"] == pytest.approx(returns[-1])
    leverage = result.leverage["none"].iloc[-1]
    assert [last[n] for n in ("assets", "leverage", "system_leverage")] == pytest.approx(
        [leverage] * 3
    )


@pytest.mark.parametrize("factor", [1e-3, 7.0])
def test_multiplying_a_target_by_a_constant_changes_nothing(factor):
    class Scaled(Cushion):
        def target_leverage(self, bank):
            return factor * super().target_leverage(bank)

    table = backtest(SHORT, {"plain": Cushion, "scaled": Scaled}).table.drop(columns="problem")
    table.loc["scaled", "riskiness"] *= factor
    assert table.loc["scaled"].tolist() == pytest.approx(table.loc["plain"].tolist(), rel=1e-6)


class Flat(Rule):
    level = Parameter(5.0, "its leverage")

    def target_leverage(self, bank):
        return self.level


@pytest.mark.parametrize(
    ("policy", "why"),
    [
        (Flat, "no riskiness gives it a mean margin of .*ends at 20.00%"),
        ({"rule": Flat, "level": 0}, "falls to 0"),
        ({"rule": "hard-limit", "leverage_cap": 2}, "ends at 50.00%"),
    ],
)
def test_a_policy_without_equal_capital_has_a_row_that_says_so(policy, why):
    result = backtest(SHORT, {"mine": policy})
    assert re.search(why, result.table["problem"]["mine"])
    assert result.table.loc["mine"].drop("problem").isna().all()
    assert "mine cannot be given equal capital" in result.headline
    assert "no equal capital" in str(result) and "nan" not in str(result)


def test_critical_sizes_at_their_two_ends():
    class Reckless(Rule):
        def target_leverage(self, bank):
            return bank.riskiness * math.sqrt(bank.risk)

    worse = backtest(SERIES, [Reckless])
    assert np.isnan(worse.table["critical_size"]["Reckless"])
    assert "Fixed leverage beats it on both sides" in worse.headline
    assert "It has no critical size: with no followers, it is no better" in worse.headline

    class Still(Rule):
        def target_leverage(self, bank):
            return bank.riskiness

    never = backtest(SHORT, [Still])
    assert np.isnan(never.table["critical_size"]["Still"])
    assert "no gain on fixed" in str(never) and "above" not in str(never)
    assert "the same" not in never.headline


def test_rows_that_are_not_days_are_named_in_every_sentence():
    weekly = pd.Series(
        SERIES.to_numpy(), pd.date_range("1980-01-04", periods=len(SERIES), freq="W")
    )
    for policies in ([Cushion], [Cushion, "garch"], None):
        report = backtest(weekly.iloc[:700], policies).report()
        sentences = re.split(r"(?<=\.) ", " ".join([report.asked, *report.answer]))
        assert all("weeks" in one and "days" not in one for one in sentences), sentences
        assert sentences[-1] == "With 449 counted weeks, the history is too short to judge losses."


def test_the_made_up_history_has_its_stated_law():
    returns, variance, scaled = made_up_history(3).returns, 1e-4, []
    for value in returns:
        scaled.append(value / math.sqrt(variance))
        variance = 1e-6 + 0.09 * value**2 + 0.9 * variance
    assert len(returns) == 20_000
    assert np.var(scaled) == pytest.approx(1, abs=0.04)
    assert kurtosis(scaled) == pytest.approx(2, abs=0.8)  # that of 7 degrees


@pytest.mark.parametrize(
    ("prices", "keywords", "message"),
    [
        (SERIES.iloc[:500], {}, "499 returns, and a backtest needs 500"),
        (np.linspace(1, 2, 100_002), {}, "the limit is 100,000"),
        ([100.0] * 300 + SHORT.tolist(), {"accept": "stale"}, "never moves in the warm-up"),
        (SHORT.where(SHORT.index != SHORT.index[7], -1), {}, "row 8 is not above 0"),
        (SHORT.pct_change().dropna(), {}, "holds returns"),
        (pd.DataFrame({"A": SHORT, "B": SHORT}), {}, "Pick one"),
        (5, {}, "must be a file, a Series or a DataFrame"),
        (SHORT, {"policies": {"cap": {"max_leverage": 5}}}, "cannot set max_leverage. It takes"),
        (SHORT, {"policies": {"fixed": "garch"}}, "a row of that name already"),
        (SHORT, {"policies": {"w": {"window": 5}}}, "the parameters of that rule"),
        (SHORT, {"var_days": 90}, "under a quarter"),
        (SHORT, {"warmup": 90}, "Did you mean 'warm_up'"),
        (None, {"column": "Close"}, "none are given"),
    ],
)
def test_bad_input_gets_its_cause_and_its_fix(prices, keywords, message):
    with pytest.raises(InputError, match=message):
        backtest(prices, **keywords)


def test_the_command_a_study_file_and_a_saved_folder_agree(cli, tmp_path):
    SHORT.rename("Close").to_frame().assign(Open=1.0).iloc[::-1].to_csv("vendor.csv")
    Path("study.toml").write_text(
        'prices = "vendor.csv"\nvar_days = 5\nfrom = "2015-02"\n'
        '[policies.date]\nrule = "rolling"\nwindow = 60\n'
    )
    text = cli("backtest study.toml --out first")
    options = "--policy rule=rolling,window=60 --set var_days=5 --from 2015-02"
    cli(f"backtest vendor.csv {options} --out second")
    policies = {"date": {"rule": "rolling", "window": 60}}
    direct = backtest(SHORT, policies, var_days=5, start="2015-02")
    first = load("first")

    pd.testing.assert_frame_equal(first.table, direct.table, check_index_type=False)
    assert np.allclose(load("second").leverage, direct.leverage)
    assert list(first.leverage) == ["none", "fixed", "date"] and first.leverage.index.equals(
        direct.leverage.index
    )
    assert text.startswith(str(first)) and len(text.splitlines()) <= 40
    assert read_study("study.toml", "backtest")["start"] == "2015-02"
    assert "Left out: Open" in Path("first/report.html").read_text()
