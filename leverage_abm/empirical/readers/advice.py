"""How to answer a reader's question: by an option, or on the dashboard by a choice on the page."""


class Advice:
    """The advice for a command, a file or Python."""

    def how_to_give(self, what: str, option: str, value: str) -> str:
        return f'--{what}-{option} "{value}", or {what}_{option} = "{value}" in a file or in Python'

    def how_to_name(self, title: str, meaning: str, or_edit: bool = True) -> str:
        """Say how to give a column a meaning. Editing is no way out if it has that very title."""
        if meaning == "holding":
            return f'--holdings "{title}"'
        options = (
            f'--banks-column "{title}={meaning}", or banks_columns = {{"{title}" = "{meaning}"}} '
            "in a file (in Python, a dict)"
        )
        edit = "delete the column" if meaning == "ignore" else f"rename the column to {meaning}"
        return f"{options}; or {edit}" if or_edit else options


class PageAdvice(Advice):
    """The advice for the dashboard's card."""

    def how_to_give(self, what: str, option: str, value: str) -> str:
        return f"the choice of {option.replace('decimal', 'decimal mark')} below"

    def how_to_name(self, title: str, meaning: str, or_edit: bool = True) -> str:
        return f"the choice {meaning} for {'it' if title == 'TITLE' else repr(title)} below"


BY_OPTIONS, ON_A_PAGE = Advice(), PageAdvice()
