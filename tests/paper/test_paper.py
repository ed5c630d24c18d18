import json
import math
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from leverage_abm.paper import QUICK, Lab, make_figures
from leverage_abm.paper.claims import Claim, check


@pytest.mark.slow
def test_a_quick_reproduction_writes_everything(cli):
    cli("reproduce --quick --out paper --page page.md")
    for number in range(1, 17):
        stem = f"paper/figure-{number:02d}"
        assert Path(f"{stem}.png").read_bytes().startswith(b"\x89PNG")
        assert Path(f"{stem}.pdf").read_bytes().startswith(b"%PDF")
        assert len(pd.read_csv(f"{stem}.csv", low_memory=False)) > 10

    claims = json.loads(Path("paper/claims.json").read_text())["claims"]
    assert {claim["figure"] for claim in claims} == set(range(1, 17))
    assert all(any(one["rule"] for one in claim["checks"]) for claim in claims)
    verdicts = {claim["id"]: claim["verdict"] for claim in claims}
    assert verdicts["active-management"] == "holds"
    assert verdicts["best-memory"] == verdicts["policy-keeps-means"] == "does not hold"
    assert verdicts["counter-cyclical-stability"] == "partly holds"

    sources = {claim["figure"]: claim["source"] for claim in claims}
    assert [sources[number] for number in (13, 14, 15)] == ["paper", "Basel abstract", "ours"]
    assert verdicts["basel-regions"] == "holds" and verdicts["scoreboard-regulator"] != "holds"
    [crashes, *_] = next(one["checks"] for one in claims if one["id"] == "scoreboard-memory")
    assert crashes["passed"] and crashes["value"] < 0
    scores = pd.read_csv("paper/figure-15.csv").query("verdict in ('better', 'worse')")
    assert len(scores) > 20 and (scores["mean_leverage"] / scores["level"]).between(0.9, 1.1).all()

    report = Path("paper/report.html").read_text(encoding="utf-8")
    links = re.findall(r'(?:src|href)="(.{5})', report)
    assert links.count("data:") == 16 and all(link[0] in "d#" for link in links)
    assert "b &lt; 0" in report
    assert all(claim["claim"] in Path("page.md").read_text(encoding="utf-8") for claim in claims)
    assert "--overwrite" in cli("reproduce fig1 --out paper", status=2)
    assert "did not write it" in cli("reproduce 1 --page paper/claims.json", status=2)


@pytest.mark.parametrize(
    ("figure", "switch"), [(2, {"manage_leverage": False}), (9, {"policy_strength": 0})]
)
def test_a_verdict_flips_when_its_mechanism_is_switched_off(figure, switch):
    effort = replace(QUICK, agent_seeds=2)
    on, off = (make_figures(Lab(effort, **forced), [figure])[figure] for forced in ({}, switch))
    assert (on.claims[0].verdict, off.claims[0].verdict) == ("holds", "does not hold")


def test_how_checks_add_up():
    good, bad = check("", [1, 3, math.nan], above=1.5), check("", math.nan, below=1)
    assert (good.value, good.standard_error, good.seeds) == (2, 1, 2)
    assert good.measured == "2 ± 1 (2 of 3 seeds)"
    assert [check("", value, above=1, below=3).passed for value in (0, 2, 4)] == [
        False,
        True,
        False,
    ]
    verdicts = [Claim("", "", c).verdict for c in ([good, check("", 0)], [good, bad], [bad])]
    assert verdicts == ["holds", "partly holds", "does not hold"]
