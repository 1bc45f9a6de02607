"""Reading only as much of a program's output as its result needs, however long its log is."""

import codecs
import io
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeVar

from lazytaylor_plugins.oracles.printed import CUT, TooShort

_BLOCK = 1 << 18
_SHORTER_PARTS, _LONGEST_PART = (_BLOCK, 1 << 22, 1 << 25), 1 << 27  # bytes
_Result = TypeVar("_Result")


def read_output(path: Path, after: str | None, read: Callable[[str], _Result]) -> _Result:
    """Apply `read` to the end of the file, or to what follows the last `after`.

    It gets a longer part whenever it raises `TooShort`.
    """
    with _in_utf_8(path) as file:
        start = None if after is None else _last_place(file, after.encode())
        end = _end_of_text(file) if start is None else file.seek(0, io.SEEK_END)

        def part(size: int) -> str:
            first = max(end - size, 0) if start is None else start
            file.seek(first)
            text = file.read(min(size, end - first)).decode("utf-8-sig", "replace")
            if start is None:
                return "\n".join([CUT, text.partition("\n")[2]]) if first else text
            whole_lines = text.rpartition("\n")[0] or str(after)
            return f"{whole_lines}\n{CUT}" if first + size < end else text

        for size in _SHORTER_PARTS:
            with suppress(TooShort):
                return read(part(size))
        return read(part(_LONGEST_PART))


def last_characters(path: Path, count: int) -> str:
    with path.open("rb") as file:
        file.seek(max((end := _end_of_text(file)) - 4 * count, 0))
        return file.read(end - file.tell()).decode(errors="replace").strip()[-count:]


@contextmanager
def _in_utf_8(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        if file.read(2) not in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
            yield file
            return
    with (
        path.open(encoding="utf-16", errors="replace") as text,
        io.TextIOWrapper(tempfile.TemporaryFile(), "utf-8") as copy,
    ):
        shutil.copyfileobj(text, copy)
        copy.flush()
        yield copy.buffer


def _blocks_backward(file: IO[bytes], overlap: int) -> Iterator[tuple[int, bytes]]:
    for place in reversed(range(0, file.seek(0, io.SEEK_END), _BLOCK)):
        file.seek(place)
        yield place, file.read(_BLOCK + overlap)


def _end_of_text(file: IO[bytes]) -> int:
    ends = (place + size for place, b in _blocks_backward(file, 0) if (size := len(b.rstrip())))
    return next(ends, 0)


def _last_place(file: IO[bytes], marker: bytes) -> int | None:
    blocks = _blocks_backward(file, len(marker))
    return next((place + block.rfind(marker) for place, block in blocks if marker in block), None)
