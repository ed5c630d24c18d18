"""Lists in the page's address. Tables and long lists stay in a folder, under a key."""

import base64
import hashlib
import json
import os
import re
import zlib
from pathlib import Path
from typing import Any

import platformdirs

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import plain

_MOST_BYTES = 8_000_000
_LONGEST = 1_500  # letters. With several lists an address stays far below a server's 16 kB.
_KEY = re.compile(r"kept\.[0-9a-f]{32}")
_in_memory: dict[str, bytes] = {}  # by key, where the folder cannot be written to


def tables_folder() -> Path:
    usual = platformdirs.user_data_path("leverage-abm") / "tables"
    return Path(os.environ.get("LEVERAGE_ABM_TABLES") or usual)


def pack(listed: list[Any], is_private: bool = False) -> str:
    """Return text for the address: a key, or the list itself if it is short and not private."""
    packed = zlib.compress(json.dumps(plain(listed), separators=(",", ":")).encode())
    text = base64.urlsafe_b64encode(packed).decode()
    if not is_private and len(text) <= _LONGEST:
        return text

    path = tables_folder() / f"kept.{hashlib.sha256(packed).hexdigest()[:32]}"
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.touch(mode=0o600)
        path.chmod(0o600)
        if path.read_bytes() != packed:
            path.write_bytes(packed)
        _in_memory.pop(path.name, None)
    except OSError:
        _in_memory[path.name] = packed
    return path.name


def is_only_in_memory(address: str) -> bool:
    """Whether the address has the key of a list that could not be written to the folder."""
    return any(key in address for key in list(_in_memory))


def forget_all() -> None:
    """Delete every kept list, and no other file of the folder."""
    _in_memory.clear()
    for path in tables_folder().glob("kept.*"):
        if _KEY.fullmatch(path.name):
            path.unlink(missing_ok=True)


def unpack(name: str, text: str) -> list[Any]:
    """Return the list. An address can make the server read no file but one that `pack` wrote."""
    try:
        if text.lstrip().startswith("["):
            listed = json.loads(text)
        else:
            if _KEY.fullmatch(text):
                packed = _in_memory.get(text) or (tables_folder() / text).read_bytes()
            else:
                packed = base64.urlsafe_b64decode(text)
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
