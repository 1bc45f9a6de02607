"""This module keeps a store's password off the screen and out of the store."""

import re
from urllib.parse import quote, unquote

# SQLAlchemy's grammar lets a password hold / # ? and [, at which `urlsplit` would end it. One
# with a bare @ is wrong in both, but is a password all the same, so the last @ ends it.
_AFTER_USER = re.compile(r"://[^:/]*:(.+)@", re.DOTALL)
_IN_QUERY = re.compile(r"(?:[?&;]|%3B)\w*(?:password|passwd|pwd)(?:=|%3D)([^&]+)", re.IGNORECASE)
_HIDDEN = "***"


def without_password(uri: str) -> str:
    """Return a URI, or an argument that ends in one, with its password hidden."""
    for pattern in (_IN_QUERY, _AFTER_USER):
        uri = pattern.sub(lambda m: m[0][: m.start(1) - m.start()] + _HIDDEN + _after(m), uri)
    return uri


def _after(match: re.Match[str]) -> str:
    return match.string[match.end(1) : match.end()]


def scrub(text: str, uri: str) -> str:
    """Return `text` without the password of `uri`, however a library has escaped it."""
    found = [*_AFTER_USER.findall(uri), *_IN_QUERY.findall(uri)]
    found += [part for password in found for part in password.split("@") if part]
    spellings = {s for p in found for s in (p, unquote(p), quote(unquote(p), safe=" +"))}
    for spelling in sorted(spellings, key=len, reverse=True):
        text = re.sub(rf"(?<![^\W\d_]){re.escape(spelling)}(?!\w)", _HIDDEN, text)
    return text
