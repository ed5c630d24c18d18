"""Writing a reproduction out: figures and their data, claims.json, report.html and a docs page."""

import base64
import io
from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2
from PIL import Image

from leverage_abm.common.errors import InputError
from leverage_abm.common.installation import package_versions
from leverage_abm.common.saving.folders import save_result
from leverage_abm.common.saving.output import csv_bytes, write_atomically
from leverage_abm.common.saving.records import PAPER_RECORD
from leverage_abm.common.style import render
from leverage_abm.common.wording import format_sentence
from leverage_abm.paper.claims import BASEL_ABSTRACT, FAILS, HOLDS, OURS, PAPER, PARTLY, Exhibit
from leverage_abm.paper.lab import Effort

FORMAT_VERSION = 1
_PAGE_MARK = "<!-- Written by `leverage-abm reproduce --page`. Edits here are lost. -->"
_PAGE_IMAGE_WIDTH = 900

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("leverage_abm.paper"),
    autoescape=jinja2.select_autoescape(["html"]),
    trim_blocks=True,
    lstrip_blocks=True,
    undefined=jinja2.StrictUndefined,
)


def _stem(number: int) -> str:
    return f"figure-{number:02d}"


def file_names(numbers: list[int]) -> list[str]:
    figures = [f"{_stem(number)}.{kind}" for number in numbers for kind in ("png", "pdf", "csv")]
    return ["claims.json", "report.html", *figures]


def tally(exhibits: dict[int, Exhibit]) -> str:
    openings = {
        PAPER: "Of {} claims",
        BASEL_ABSTRACT: "Of the Basel abstract's {}",
        OURS: "Of our own {} on policies",
    }
    sentences = []
    for source, opening in openings.items():
        chosen = (one for one in exhibits.values() if one.source == source)
        if counts := Counter(claim.verdict for one in chosen for claim in one.claims):
            verdicts = format_sentence(
                "{holds:# holds|# hold}, {partly:# partly holds|# partly hold} and "
                "{fails:# does|# do} not hold",
                holds=counts[HOLDS],
                partly=counts[PARTLY],
                fails=counts[FAILS],
            )
            sentences.append(f"{opening.format(counts.total())}, {verdicts}.")
    return " ".join(sentences)


def _fill(template: str, exhibits: dict[int, Exhibit], effort: Effort, **more: Any) -> bytes:
    context = {"exhibits": exhibits, "effort": effort, "tally": tally(exhibits)}
    return (
        _TEMPLATES.get_template(template)
        .render(context, versions=package_versions(), **more)
        .encode()
    )


def write_report(
    exhibits: dict[int, Exhibit], effort: Effort, folder: Path, overwrite: bool = True
) -> None:
    images, contents = {}, {}
    for number, exhibit in exhibits.items():
        picture = render(exhibit.figure, "png")
        exhibit.figure.set_layout_engine("none")  # working it out again would only cost time
        images[number] = "data:image/png;base64," + base64.b64encode(picture).decode()
        contents[f"{_stem(number)}.png"] = picture
        contents[f"{_stem(number)}.pdf"] = render(exhibit.figure, "pdf")
        contents[f"{_stem(number)}.csv"] = csv_bytes(exhibit.data)
    document = {
        "format_version": FORMAT_VERSION,
        "effort": asdict(effort),
        "versions": package_versions(),
        "claims": [
            {"figure": number, "source": exhibit.source, **claim.as_json()}
            for number, exhibit in exhibits.items()
            for claim in exhibit.claims
        ],
    }
    contents["report.html"] = _fill("report.html", exhibits, effort, images=images)
    save_result(folder, contents, PAPER_RECORD, document, overwrite)


def check_page(page: Path) -> None:
    if page.exists() and not (page.is_file() and page.read_bytes().startswith(_PAGE_MARK.encode())):
        raise InputError(f"{page} exists, and this command did not write it. Choose another name.")


def write_page(exhibits: dict[int, Exhibit], effort: Effort, page: Path) -> None:
    """The report as Markdown, with small images in a folder of the page's name."""
    images = {number: f"{page.stem}/{_stem(number)}.png" for number in exhibits}
    for number, exhibit in exhibits.items():
        dpi = min(90, _PAGE_IMAGE_WIDTH / exhibit.figure.get_figwidth())
        picture = Image.open(io.BytesIO(render(exhibit.figure, "png", dpi))).convert("RGB")
        small = io.BytesIO()
        picture.quantize(128, Image.Quantize.FASTOCTREE).save(small, "png", optimize=True)
        write_atomically(page.parent / images[number], small.getvalue())
    write_atomically(page, _fill("page.md", exhibits, effort, images=images, mark=_PAGE_MARK))
