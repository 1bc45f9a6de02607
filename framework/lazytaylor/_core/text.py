"""The user's text files, in the encodings that editors and shells save them in."""

import codecs
import json
import math
from collections.abc import Sequence
from pathlib import Path

from lazytaylor._core.status import UsageError

MOST_NAMES = 6

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def shortened(names: Sequence[str]) -> str:
    return ", ".join(names[:MOST_NAMES]) + ", ..." * (len(names) > MOST_NAMES)


def read_text(path: Path) -> str:
    """UTF-8, 16 or 32, by the byte-order mark or else by where the first zero bytes lie. The legacy
    code pages cannot be told apart, so none is guessed."""
    raw = path.read_bytes()
    encoding = json.detect_encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = error.object[: error.start].count(b"\n") + 1
        name = codecs.lookup(encoding).name.removesuffix("-sig").upper()
        raise UsageError(
            f"{path}, line {line}: the byte {error.object[error.start]:#04x} is not {name}; "
            "save the file as UTF-8"
        ) from None
    if "\0" in text:
        line = text.partition("\0")[0].count("\n") + 1
        raise UsageError(f"{path}, line {line}: there is a null byte; save the file as UTF-8")
    return text


def no_formula(value: object) -> object:
    """Keep a spreadsheet from running a name as a formula."""
    if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{value}"
    return "" if isinstance(value, float) and math.isnan(value) else value
