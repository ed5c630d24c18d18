"""Plain letters in the place of symbols, for an output whose encoding lacks them."""

import codecs
import sys
import unicodedata

SPELL_OUT = "leverage_abm_spell_out"  # as the `errors` of a stream, or of `encode`
_SIGNS = {"ₘ": "_m", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "≈": "~", "±": "+-", "∞": "inf"}
_SIGNS |= {"→": "->", "←": "<-", "×": "x", "√": "sqrt", "’": "'"}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Write σ₀ as sigma0 and λₘ as lambda_m, where the output has no such letters."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    *kind, name = unicodedata.name(letter, "?").lower().split()
    plain = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    if "greek" in kind:
        plain = name.replace("lamda", "lambda")
    return _SIGNS.get(letter, plain or "?"), error.start + 1


codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """Return the text as standard output can take it, as when Windows pipes it to a file."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)
