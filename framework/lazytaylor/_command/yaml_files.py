"""This module reads a config file that an editor, word processor or web page may have mangled."""

import functools
import io
import re
import warnings
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, ListConfig, OmegaConf

from lazytaylor._core.status import RunWarning, UsageError
from lazytaylor._core.text import read_text

# Hydra's own reader misses this line behind a byte-order mark, `---` or a comment.
_PACKAGE = re.compile(r"(?:[- \t]*(?:#.*)?\n)*?[- \t]*#\s*@package[ \t]+(\S+)")
_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")


def is_yaml(path: Path) -> bool:
    return path.suffix.lower() in (".yaml", ".yml")


def read_config(path: Path) -> tuple[DictConfig | ListConfig, str | None]:
    """Return the config, and the package that its header names."""
    written = "\n".join(re.split(r"\r\n?", read_text(path)))
    text = _ODD_SPACE.sub(" ", written)
    try:
        _warn_of_missing_values(path, text)
        config = OmegaConf.load(io.StringIO(_with_values_of(written, text)))
    except yaml.MarkedYAMLError as error:
        raise UsageError(f"{path}, {_explain(error)}") from None
    except (yaml.YAMLError, OSError) as error:  # a control character; neither a dict nor a list
        raise UsageError(f"{path}: {str(error).splitlines()[0]}") from None
    header = _PACKAGE.match(text)
    return config, header[1] if header else None


def _with_values_of(written: str, text: str) -> str:
    """Return `text` with the unusual spaces of `written` restored, but only within values."""
    if written == text:
        return text
    letters = list(text)
    for before, token in pairwise(yaml.scan(text)):
        if isinstance(token, yaml.ScalarToken) and not isinstance(before, yaml.KeyToken):
            span = slice(token.start_mark.index, token.end_mark.index)
            letters[span] = re.sub(r"(?<=\n)\s+", _as_spaces, written[span])
    return "".join(letters)


def _as_spaces(indentation: re.Match[str]) -> str:
    return _ODD_SPACE.sub(" ", indentation[0])


@functools.cache  # every job of a sweep reads the file again
def _warn_of_missing_values(path: Path, text: str) -> None:
    if not text.strip():
        warnings.warn(f"{path} is empty", RunWarning, 2)
    for key, value in pairwise(yaml.parse(text)):
        if isinstance(value, yaml.ScalarEvent) and value.start_mark.index == value.end_mark.index:
            name = getattr(key, "value", None)
            if name and key.start_mark.line == value.start_mark.line:
                message = f"{name} has no value and counts as null; give it one, or write null"
                warnings.warn(f"{path}, line {key.start_mark.line + 1}: {message}", RunWarning, 2)


def _explain(error: Any) -> str:
    """Describe a YAML error, with the line where its context begins, which may be much earlier."""
    found = f"line {error.problem_mark.line + 1}: {error.problem}"
    begun = error.context_mark
    if begun is None or begun.line == error.problem_mark.line:
        return found
    return f"{found}, {error.context} that begins on line {begun.line + 1}"
