"""This module lets Hydra read the user's config folders through `read_config`."""

import builtins
from pathlib import Path
from typing import ClassVar

from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin

from lazytaylor._command.yaml_files import is_yaml, read_config

_SCHEME = "folder"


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
        config, package = read_config(self._file(config_path))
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
        configs = {path.stem for path in folder.iterdir() if is_yaml(path)}
        kinds = {ObjectType.GROUP: groups, ObjectType.CONFIG: configs, None: groups | configs}
        return sorted(kinds[results_filter])

    def _file(self, config_path: str) -> Path:
        """Return the file as it is named, or with .yaml, or with another spelling of that."""
        named = Path(self.path, config_path)
        if is_yaml(named):
            return named
        usual = Path(f"{named}.yaml")
        others = (path for path in sorted(named.parent.glob("*")) if path.stem == named.name)
        return usual if usual.exists() else next(filter(is_yaml, others), usual)
