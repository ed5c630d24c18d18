"""The docs' code runs, their links lead somewhere, and what is generated is up to date."""

import inspect
import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest
from cushion import Cushion
from garch_rule import MyGarch
from places import ROOT

from leverage_abm import __version__, read_scenario, read_sweep, simulate, sweep
from leverage_abm.cli import command
from leverage_abm.cli.listing import as_markdown

PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
EXCERPTS = [inspect.getsource(MyGarch)]


def text_of(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks_of(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(name), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAGES if blocks_of(name, "python")])
def test_python_blocks_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    blocks = [b for b in blocks_of(name, "python") if b not in EXCERPTS and "SLURM" not in b]
    Path("page.py").write_text("\n".join(blocks), encoding="utf-8")
    assert {"run", "table", "result"} & runpy.run_path("page.py", run_name="__main__").keys()


SMALL = {
    "calibrate": "--simulations 400",
    "compare": "--seeds 5 --steps 100",
    "optimise": "--seeds 2 --steps 200",
    "reproduce": "--quick",
    "sensitivity": "--samples 32 --steps 200",
    "stress": "--seeds 4",
    "tune": "--seeds 4 --steps 300",
}


def commands_of(name):
    in_tables = re.findall(r"`(leverage-abm [^`]*)` \|$", text_of(name), re.M)
    lines = [line for block in blocks_of(name, "sh") for line in block.splitlines()] + in_tables
    return [
        shlex.split(line, comments=True)[1:] for line in lines if line.startswith("leverage-abm")
    ]


def new_commands_of(name):
    """The README repeats commands of other pages, and each need run only once."""
    if name != "README.md":
        return commands_of(name)
    others = [one for page in PAGES if page != name for one in commands_of(page)]
    return [one for one in commands_of(name) if one not in others]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PAGES if new_commands_of(name)])
def test_commands_run_at_a_small_size(name, cli):
    """Those that need a server are only parsed here. Other tests start one."""
    for folder in ("examples", "batch"):
        shutil.copytree(ROOT / folder, folder)
    for verb, *words in new_commands_of(name):
        if verb == "serve" or "--scheduler" in words:
            assert command.commands[verb].make_context(verb, words).params
        else:
            assert cli(f"{verb} {shlex.join(words)} {SMALL.get(verb, '')}")


def test_the_readme_is_short():
    assert len(text_of("README.md").splitlines()) <= 105


def test_toml_blocks_run(tmp_path):
    blocks = [block for name in PAGES for block in blocks_of(name, "toml")]
    assert blocks
    for block in blocks:
        (path := tmp_path / "block.toml").write_text(block, encoding="utf-8")
        if "[grid]" in block:
            assert len(sweep(**read_sweep(path) | {"steps": 10, "seeds": 1})) > 1
        else:
            assert simulate(**read_scenario(path)).outcome == "completed"


def test_the_guide_shows_the_examples_as_they_are():
    assert all(inspect.getsource(Cushion) in text_of(name) for name in ("README.md", "rules.md"))
    assert set(EXCERPTS) <= {*blocks_of("rules.md", "python")}


def test_the_parameter_page_is_up_to_date():
    assert text_of("parameters.md") == as_markdown() + "\n"


def test_the_reference_is_up_to_date_and_describes_everything():
    page = runpy.run_path(ROOT / "docs/write_reference.py")["page"]()
    assert text_of("reference.md") == page and "\n\n\n" not in page and "** \n" not in page


def test_the_citation_has_this_version():
    assert f"version: {__version__}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_readme_counts_the_claims_as_the_reproduction_does():
    [tally] = re.findall(r"Of \d+ claims.*?do not hold", text_of("reproduction.md"))
    assert tally in " ".join(text_of("README.md").split())


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text_of(name)):
        target = PAGES[name].parent / (path or name)
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


SWEEP_FILES = [path for path in sorted(ROOT.glob("batch/*.toml")) if "[grid]" in path.read_text()]


@pytest.mark.parametrize("path", SWEEP_FILES, ids=lambda path: path.name)
def test_batch_files_run_at_a_small_size(path):
    table = sweep(**read_sweep(path) | {"steps": 30, "seeds": 1})
    assert table["cv"].notna().any() and table["error"].isna().all()


def test_batch_scripts_run_at_a_small_size():
    table = runpy.run_path(ROOT / "batch/latin_hypercube.py")["study"](20, 2, 50)
    assert len(table) == 40 and table["riskiness"].nunique() == 20
    means = runpy.run_path(ROOT / "batch/plain_batch_run.py")["study"](2, 30)
    expected = sweep("agents", {"riskiness": [0.2]}, 2, 30)["cv"].mean()
    assert means["cv"][0.2] == pytest.approx(expected)
