"""How to answer a reader's question: by an option, or on the dashboard by a choice on the page."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_ON_A_PAGE: ContextVar[bool] = ContextVar("on a page", default=False)


@contextmanager
def on_a_page() -> Iterator[None]:
    token = _ON_A_PAGE.set(True)
    try:
        yield
    finally:
        _ON_A_PAGE.reset(token)


def how_to_give(what: str, option: str, value: str) -> str:
    if _ON_A_PAGE.get():
        return f"the choice of {option.replace('decimal', 'decimal mark')} below"
    return f'--{what}-{option} "{value}", or {what}_{option} = "{value}" in a file or in Python'


def how_to_name(title: str, meaning: str, or_edit: bool = True) -> str:
    """Editing the file is no way out where the column has that very title."""
    if _ON_A_PAGE.get():
        return f"the choice {meaning} for {'it' if title == 'TITLE' else repr(title)} below"
    if meaning == "holding":
        return f'--holdings "{title}"'
    options = (
        f'--banks-column "{title}={meaning}", or banks_columns = {{"{title}" = "{meaning}"}} in a '
        "file (in Python, a dict)"
    )
    edit = "delete the column" if meaning == "ignore" else f"rename the column to {meaning}"
    return f"{options}; or {edit}" if or_edit else options
