"""Plain letters in the place of symbols, for an output whose encoding lacks them."""

import codecs
import re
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
    """Return the text as standard output can take it, with any terminal's codes spelt out."""
    text = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda code: repr(code[0])[1:-1], text)
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)
