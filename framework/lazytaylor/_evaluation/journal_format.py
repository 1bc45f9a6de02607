"""The lines of a journal.

The format is described in docs/robustness.md. A change to it needs a new version and a reader
for the old one.
"""

import base64
import json
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from lazytaylor._core.sparse import is_sparse
from lazytaylor._core.status import UsageError
from lazytaylor._core.tensors import Array
from lazytaylor._evaluation.evaluation import ConstraintOutput, Evaluation, Quantity, Request

CORRECTS = "corrects"  # the key of a record that replaces the earlier ones at its point

_FORMAT = "lazytaylor-journal"
_VERSION = 1
_SPARSE_NAMES: dict[Quantity, str] = {2: "sparse_hess", "jacobian": "sparse_jacobian"}


def encode(array: Array) -> str:
    return base64.b64encode(array.astype("<f8").tobytes()).decode()


def decode(text: str, shape: tuple[int, ...]) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape)


def line_of(record: dict[str, Any]) -> bytes:
    body = json.dumps(record)
    return (json.dumps(record | {"crc": zlib.crc32(body.encode())}) + "\n").encode()


def parse_line(line: bytes) -> dict[str, Any] | None:
    """The record on a line, or None if it is torn or damaged."""
    try:
        record: dict[str, Any] = json.loads(line)
        del record["crc"]
    except (ValueError, KeyError, TypeError):
        return None
    return record if line_of(record) == line else None


def refusal(path: Path, reason: str) -> UsageError:
    return UsageError(f"journal {path} {reason}; name another file")


def header_for(x0: Array) -> dict[str, Any]:
    return {"format": _FORMAT, "version": _VERSION, "x0": encode(x0)}


def checked_header(line: bytes, path: Path) -> dict[str, Any]:
    found = parse_line(line)
    if found is None or found.get("format") != _FORMAT:
        raise refusal(path, "is some other kind of file")
    if found.get("version") != _VERSION:
        raise refusal(path, f"has format version {found.get('version')}, from a newer release")
    return found


def request_of(record: dict[str, Any], orders: tuple[int, ...] = ()) -> Request:
    return Request(decode(record["x"], (-1,)), orders, "probe", None, record.get("repeat", 0))


def record_of(request: Request, evaluation: Evaluation) -> dict[str, Any]:
    record: dict[str, Any] = {"x": encode(request.x), "derivatives": {}}
    record |= {"repeat": request.repeat} if request.repeat else {}
    for quantity, array in evaluation.quantities():
        if is_sparse(array):
            parts = (getattr(array, part) for part in ("data", "indices", "indptr"))
            record[_SPARSE_NAMES[quantity]] = list(map(encode, parts))
        else:
            place = record if isinstance(quantity, str) else record["derivatives"]
            place[str(quantity)] = encode(array)
    return record


def evaluation_of(record: dict[str, Any], n: int) -> Evaluation:
    def read(name: str, shape: tuple[int, ...]) -> Any:
        if f"sparse_{name}" in record:
            data, columns, ends = (decode(text, (-1,)) for text in record[f"sparse_{name}"])
            parts = data, columns.astype(int), ends.astype(int)
            return sparse.csr_array(parts, (ends.size - 1, n))
        return decode(record[name], shape) if name in record else None

    texts = {int(order): text for order, text in record["derivatives"].items()}
    derivatives = {order: decode(text, (n,) * order) for order, text in texts.items()}
    if (hessian := read("hess", (n, n))) is not None:
        derivatives[2] = hessian
    others = read("residuals", (-1,)), read("jacobian", (-1, n)), read("approx_hess", (n, n))
    values, constraints = read("constraints", (-1,)), None
    if values is not None:
        jacobian = read("constraint_jacobian", (values.size, n))
        constraints = ConstraintOutput(values, read("constraint_sizes", (-1,)), jacobian)
    return Evaluation(derivatives, *others, constraints)


def is_journal(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return (parse_line(file.readline()) or {}).get("format") == _FORMAT
    except OSError:
        return False


def read_journal(path: str | os.PathLike[str]) -> list[dict[str, Any]]:
    """Return every point of a journal, in the order of the calls. Its run may still be going.

    Each has ``x``, and what was asked there of ``fun``, ``jac``, ``hess``, ``derivative_3``, ...,
    ``approx_hess``, ``residuals`` and ``jacobian``; and with `starts`, the number of its ``start``.
    A noisy evaluation that was made again has the number of its ``repeat``.
    """
    path, points = Path(path).expanduser(), dict[tuple[Any, bytes], dict[str, Any]]()
    try:
        with path.open("rb") as file:
            checked_header(file.readline(), path)
            for record in filter(None, map(parse_line, file)):
                if "x" in record:
                    request = request_of(record)
                    if (
                        place := (record.get("start"), request.key)
                    ) not in points or CORRECTS in record:
                        tags = {
                            name: record[name] for name in ("start", "repeat") if name in record
                        }
                        points[place] = {"x": request.x.copy()} | tags
                    for key, array in evaluation_of(record, request.x.size).quantities():
                        points[place][field_name(key)] = array.copy() if array.ndim else array[()]
    except OSError as error:
        raise UsageError(f"journal {path} cannot be opened ({error.strerror})") from None
    return list(points.values())


def field_name(quantity: Quantity) -> str:
    """Return the key under which `read_journal` has this quantity."""
    if isinstance(quantity, str):
        return quantity
    return ("fun", "jac", "hess")[quantity] if quantity < 3 else f"derivative_{quantity}"
