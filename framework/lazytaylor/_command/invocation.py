"""This module holds the state that a command passes to its jobs, wherever they run."""

import os
import shlex
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from lazytaylor._plugins.loading import is_file_name
from lazytaylor._plugins.registry import register
from lazytaylor._tracking.passwords import without_password

if TYPE_CHECKING:  # the subcommands do not need Hydra
    from lazytaylor._command.axes import Problem


@dataclass
class Invocation:
    folder: Path
    plugins: list[str]
    environment_uri: str | None
    command: str  # as it could be typed again, without passwords
    sweep_id: str | None = None
    compares: bool = False  # whether it is a sweep over more than the problem
    problems: Sequence["Problem"] = ()  # what each job with a score runs
    exit_code: int = 0
    started: float = field(default_factory=time.time)

    @classmethod
    def begin(cls, arguments: list[str], plugins: list[str]) -> "Invocation":
        pinned = [str(Path(p).expanduser().resolve()) if is_file_name(p) else p for p in plugins]
        command = shlex.join(["lazytaylor", *map(without_password, arguments)])
        invocation = cls(Path.cwd(), pinned, os.environ.get("MLFLOW_TRACKING_URI"), command)
        invocation.load_plugins()
        return invocation

    @property
    def resuming_command(self) -> str:
        kept = [word for word in shlex.split(self.command) if not word.startswith("resume=")]
        return shlex.join([*kept, "resume=true"])

    def load_plugins(self) -> None:
        for plugin in self.plugins:
            register(plugin)
