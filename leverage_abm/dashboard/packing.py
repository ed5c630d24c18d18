"""Lists in the page's address. Tables and long lists stay in a folder, under a key."""

import base64
import hashlib
import json
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import platformdirs

from leverage_abm.files.output import plain
from leverage_abm.support.errors import InputError

_MOST_BYTES = 8_000_000
_LONGEST = 1_500  # letters. With several lists an address stays far below a server's 16 kB.


def tables_folder() -> Path:
    usual = platformdirs.user_data_path("leverage-abm") / "tables"
    return Path(os.environ.get("LEVERAGE_ABM_TABLES") or usual)


def pack(listed: list[Any], is_private: bool = False) -> str:
    """Return text for the address: a key, or the list itself if it is short or cannot be kept."""
    packed = zlib.compress(json.dumps(plain(listed), separators=(",", ":")).encode())
    text = base64.urlsafe_b64encode(packed).decode()
    if is_private or len(text) > _LONGEST:
        path = tables_folder() / f"kept.{hashlib.sha256(packed).hexdigest()[:32]}"
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not (path.exists() and path.read_bytes() == packed):
                path.write_bytes(packed)
            return path.name
    return text


def unpack(name: str, text: str) -> list[Any]:
    """Return the list. An address can make the server read no file but one that `pack` wrote."""
    try:
        if text.lstrip().startswith("["):
            listed = json.loads(text)
        else:
            is_key = re.fullmatch(r"kept\.[0-9a-f]{32}", text)
            packed = (tables_folder() / text).read_bytes() if is_key else None
            packed = packed or base64.urlsafe_b64decode(text)
            listed = json.loads(zlib.decompressobj().decompress(packed, _MOST_BYTES))
    except OSError:
        raise InputError(
            f"Its {name} were kept on another machine, or have been deleted. Upload them again."
        ) from None
    except (ValueError, zlib.error, RecursionError):
        listed = None
    if not isinstance(listed, list):
        raise InputError(f"Its list of {name} is damaged. Copy the whole link, or upload a file.")
    return listed
