"""A report as HTML: in brief for a notebook, and in full as a page that needs no other file."""

import base64
from functools import cache

import jinja2

from leverage_abm.common.reading import Reading, in_words
from leverage_abm.common.reports.parts import Report
from leverage_abm.common.reports.text import MORE_NOTES, MORE_ROWS, MOST_NOTES
from leverage_abm.common.version import __version__
from leverage_abm.common.wording import format_sentence

_NOTEBOOK_ROWS = 12


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader(__package__, "templates")
    templates = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    templates.globals |= {
        "format_sentence": format_sentence,
        "MORE_ROWS": MORE_ROWS,
        "MORE_NOTES": MORE_NOTES,
    }
    return templates


def in_brief(report: Report, notes: list[str]) -> str:
    tables = [table.head(_NOTEBOOK_ROWS) for table in report.tables]
    return (
        _templates()
        .get_template("brief.html")
        .render(
            report=report, tables=tables, notes=notes[:MOST_NOTES], more=len(notes[MOST_NOTES:])
        )
    )


def in_full(
    report: Report, notes: list[str], readings: list[Reading], picture: bytes, command: str
) -> str:
    return (
        _templates()
        .get_template("report.html")
        .render(
            report=report,
            notes=notes,
            readings=[(one["what"].capitalize(), in_words(one)) for one in readings],
            picture=base64.b64encode(picture).decode(),
            command=command,
            version=__version__,
        )
    )
