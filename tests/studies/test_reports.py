"""Every result can be read in half a minute, and its page can go to a colleague."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from places import TESTS

import leverage_abm
from leverage_abm import compare, fire_sale, load, stress
from leverage_abm.common.wording import Notes, figure, format_sentence, share, with_error
from leverage_abm.studies.comparison.inputs import MOST_MODELS, MOST_POLICIES

LONG = "a very long name that goes on " * 4
STORED = sorted((TESTS / "stored").glob("study-*/"))


def assert_is_brief(result):
    for notes in (result.notes, [LONG * 9] * 20, []):
        lines = repr(replace(result, notes=notes)).splitlines()
        assert len(lines) <= 38 and max(map(len, lines)) <= 110
        assert sum(line.startswith("- ") for line in lines) <= 5
    assert 1 <= len(result.report().answer) <= 5 and len(result.report().tables) <= 2
    assert not re.search(r"\bnan\b", repr(result) + result._repr_html_())


@pytest.mark.parametrize("folder", STORED, ids=lambda path: path.name)
def test_an_old_folder_prints_in_the_new_form(folder):
    assert_is_brief(result := load(folder))
    page = result.page(b"picture")
    for part in ("<title>", "What was assumed", "To repeat it"):
        assert part in page


@pytest.mark.slow
def test_the_most_policies_in_the_most_models():
    result = compare("basel", {"slow": {"risk_decay": 0.03}}, seeds=5, steps=100)
    baseline, own = (result.table[result.table["policy"] == name] for name in ("none", "slow"))
    names, models = (
        [f"{at} {LONG}" for at in range(most)] for most in (MOST_POLICIES, MOST_MODELS)
    )
    rows = [
        one.assign(model=model, policy=name)
        for model in models
        for name, one in [("none", baseline), *((name, own) for name in names)]
    ]
    settings = result.settings | {
        "models": dict.fromkeys(models, result.settings["models"]["basel"])
    }
    for featured in (0, 1, 3):
        policies = {
            name: {"risk_decay": 0.03} if at < featured else {"rule": "garch"}
            for at, name in enumerate(names)
        }
        table = pd.concat(rows, ignore_index=True)
        assert_is_brief(replace(result, table=table, settings=settings | {"policies": policies}))

    policies = {name: {"risk_decay": 0.01 * at} for at, name in enumerate(names[:12], 1)}
    assert_is_brief(stress("agents", {"equity_loss": 0.1}, 2, 2, 2, policies=policies))
    assert_is_brief(fire_sale(price_fall=0.1, cases={name: {"margin": 0.1} for name in names}))


def test_the_call_in_a_report_repeats_it():
    results = [
        stress(
            "agents",
            {"equity_loss": 0.2},
            3,
            4,
            3,
            riskiness=0.05,
            changes={2: {"risk_decay": 0.2}},
        ),
        compare("basel", {"slow": {"risk_decay": 0.03}}, "cv", 5, steps=100),
        leverage_abm.tune("basel", {"riskiness": (0.02, 0.1)}, {"mean_leverage": 4}, 2, steps=100),
    ]
    for result in results:
        call = result._call().partition("\n\n")[2]
        pd.testing.assert_frame_equal(
            eval(
                call, vars(leverage_abm) | {result.kind: getattr(leverage_abm, result.kind)}
            ).table,
            result.table,
        )


def test_the_command_in_a_report_repeats_it_and_names_stay_text(cli):
    said = cli("fire-sale --price-fall Shares=0.3 --case '<b>x:margin=0.5' --out a --overwrite")
    assert len(said.splitlines()) <= 40
    page = Path("a/report.html").read_text(encoding="utf-8")
    assert "<b>x" not in page and "&lt;b&gt;x" in page and "http" not in page.split("base64")[0]
    command = load("a").command
    assert "--out" not in command
    cli(f"{shlex.join(shlex.split(command)[1:])} --out b")
    assert Path("a/table.csv").read_bytes() == Path("b/table.csv").read_bytes()


def test_numbers_have_the_digits_that_they_deserve():
    assert [figure(one) for one in (107980.4, 99.96, 0.012345, 0)] == [
        "107,980",
        "100",
        "0.0123",
        "0",
    ]
    assert [share(one) for one in (0.12, 0.00495, 1e-7, -0.0)] == [
        "12.0%",
        "0.50%",
        "under 0.01%",
        "0.00%",
    ]
    assert (
        with_error(0.44512, 0.0061, True) == "44.5% ± 0.6%"
        and with_error(1234.5, 31) == "1,234 ± 31"
    )
    assert [format_sentence("{n:# bank fails|# banks fail}", n=n) for n in (1, 1200)] == [
        "1 bank fails",
        "1,200 banks fail",
    ]


def test_notes_come_gravest_first_and_once():
    notes = Notes({"grave": "{n:count} fail.", "mild": "Mild."}, ["a", "b"])
    for kind, part, count in (("mild", "a", 0), ("mild", "b", 0), ("grave", "b", 3)):
        notes.add(kind, part, n=count)
    assert notes.worded() == ["b: 3 fail.", "Mild."]
