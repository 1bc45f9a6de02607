"""This module keeps a mapping as JSON in MLflow's tags, whose length is limited."""

import json
from collections.abc import Mapping
from itertools import count, takewhile
from typing import Any

_LENGTH = 5000  # of a tag, in some stores
_MOST_PARTS = 20  # a batch takes 100 tags


def to_tags(name: str, mapping: Mapping[str, Any]) -> dict[str, str]:
    """Return the tags `name`, `name`.1 and so on, each with a JSON object of some entries.

    An entry that is too long for a tag of its own is left out.
    """
    parts: list[list[str]] = [[]]
    room = _LENGTH
    for key, value in mapping.items():
        entry = json.dumps({key: value}, ensure_ascii=False)[1:-1]
        if (size := len(entry) + 2) > _LENGTH:  # with its comma, or the braces
            continue
        if size > room:
            parts, room = [*parts, []], _LENGTH
        parts[-1].append(entry)
        room -= size
    return {_key(name, i): f"{{{', '.join(part)}}}" for i, part in enumerate(parts[:_MOST_PARTS])}


def from_tags(name: str, tags: Mapping[str, str]) -> dict[str, Any]:
    keys = takewhile(tags.__contains__, (_key(name, i) for i in count()))
    return {key: value for part in keys for key, value in json.loads(tags[part]).items()}


def _key(name: str, part: int) -> str:
    return f"{name}.{part}" if part else name
