"""A report for a terminal, in at most 40 lines."""

import textwrap

from leverage_abm.common.reports.parts import Report, Table
from leverage_abm.common.wording import format_sentence, short

MOST_LINES, MOST_NOTES, WIDTH = 38, 5, 100  # the command adds two lines, on what it wrote
_NARROWEST = 16
MORE_ROWS = "… and {count:count} more, in the result's tables."
MORE_NOTES = "{count:# more note is|# more notes are} in the report, and in result.notes."


def _wrapped(text: str, most: int | None, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        max_lines=most,
        placeholder=" …",
        break_on_hyphens=False,
    )


def opening_of(report: Report) -> str:
    """Return the question and the answer. An answer is never cut short."""
    asked = _wrapped(f"{report.title}: {report.asked}", 4)
    paragraphs = [" ".join(report.answer)] if report.is_one_paragraph else report.answer
    answer = [line for sentence in paragraphs for line in _wrapped(sentence, None)]
    return "\n".join([*asked, "", *answer])


def as_text(report: Report, notes: list[str]) -> str:
    opening = opening_of(report).split("\n")
    remarks = _note_lines(notes, min(report.note_lines, MOST_LINES - len(opening) - 1))
    room = MOST_LINES - len(opening) - len(remarks) - bool(remarks)
    tables = [_table_lines(table) for table in _cut_to(report.tables, room)]
    return "\n\n".join("\n".join(part) for part in (opening, *tables, remarks) if part)


def _note_lines(notes: list[str], most: int) -> list[str]:
    lines, count = list[str](), 0
    for note in notes[:MOST_NOTES]:
        own = _wrapped(note, 4, "- ", "  ")
        if len(lines) + len(own) >= most:
            break
        lines, count = lines + own, count + 1
    return lines + (
        [format_sentence(MORE_NOTES, count=len(notes) - count)] if count < len(notes) else []
    )


def _cut_to(tables: list[Table], room: int) -> list[Table]:
    """The longest loses rows until all fit, each with a blank line before it."""
    tables = [table.head(max(room, 1)) for table in tables if table.rows]
    while tables and sum(len(_table_lines(table)) + 1 for table in tables) > room:
        longest = max(range(len(tables)), key=lambda at: (len(tables[at].rows), at))
        if len(tables[longest].rows) == 1:
            tables.pop()
        else:
            tables[longest] = tables[longest].head(len(tables[longest].rows) - 1)
    return tables


def _table_lines(table: Table) -> list[str]:
    rows = [[" ".join(cell.split()) for cell in row] for row in (table.headings, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    widths[0] = min(widths[0], max(_NARROWEST, WIDTH - 2 - sum(widths[1:]) - 2 * len(widths[1:])))

    def line(row: list[str], indent: int) -> str:
        cells = [
            short(cell, width).ljust(width) if at < table.labels else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        return "  ".join([" " * indent + cells[0] + " " * (2 - indent), *cells[1:]]).rstrip()

    lines = [line(rows[0], 0), *(line(row, 2) for row in rows[1:])]
    if table.more:
        lines.append(f"  {format_sentence(MORE_ROWS, count=table.more)}")
    return lines + _wrapped(table.key, 3)
