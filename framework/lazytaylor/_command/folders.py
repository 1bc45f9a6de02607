"""The user's folders of configs, as Hydra should read them.

Its own reader misses ``# @package`` behind a byte-order mark or ``---``, which editors put there.
"""

import builtins
import re
from pathlib import Path
from typing import ClassVar

from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

_SCHEME = "folder"
_PACKAGE = re.compile(r"(?:---)?\s*(?:#\s*@.*\s*)*?#\s*@package[ \t]+(\S+)")


def read_leniently(config_dir: Path | None) -> None:
    _Folders.config_dir = config_dir
    for plugin in (_Folder, _Folders):
        Plugins.instance().register(plugin)


class _Folders(SearchPathPlugin):
    config_dir: ClassVar[Path | None] = None

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for element in search_path.get_path():
            if "://" not in (path := element.path.removeprefix("file://")):
                element.path = f"{_SCHEME}://{path}"
        if self.config_dir:  # Hydra adds that itself, but later
            search_path.append("command-line", f"{_SCHEME}://{self.config_dir.resolve()}")


class _Folder(ConfigSource):
    @staticmethod
    def scheme() -> str:
        return _SCHEME

    def load_config(self, config_path: str) -> ConfigResult:
        with self._file(config_path).open(encoding="utf-8-sig") as file:
            header = _PACKAGE.match(file.read())
            file.seek(0)
            config = OmegaConf.load(file)
        package = header[1] if header else None
        return ConfigResult(self.provider, self.full_path(), config, {"package": package})

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self._file(config_path).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> builtins.list[str]:
        folder = Path(self.path, config_path)
        groups = {path.name for path in folder.iterdir() if path.is_dir()} - {"__pycache__"}
        configs = {path.stem for path in folder.glob("*.yaml")}
        kinds = {ObjectType.GROUP: groups, ObjectType.CONFIG: configs, None: groups | configs}
        return sorted(kinds[results_filter])

    def _file(self, config_path: str) -> Path:
        return Path(self.path, f"{config_path.removesuffix('.yaml')}.yaml")
