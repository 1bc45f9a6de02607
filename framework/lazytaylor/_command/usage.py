"""This module answers a bare `lazytaylor --help`, for which Hydra would take seconds."""

from importlib.resources import files
from string import Template

import yaml

from lazytaylor._api.options import RunOptions
from lazytaylor._plugins.registry import GROUPS, offers, plugin_manager


def show_usage() -> int:
    conf, manager = files("lazytaylor_conf"), plugin_manager()
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    root = yaml.load(conf.joinpath("config.yaml").read_text("utf-8"), loader)
    template = Template(root.pop("hydra")["help"]["template"])
    del root["defaults"]
    groups = {kind: list(offers(manager, kind)) for kind in GROUPS}
    for folder in filter(lambda entry: entry.is_dir(), conf.iterdir()):
        names = (file.name.rpartition(".") for file in folder.iterdir())
        groups[folder.name] = [stem for stem, _, suffix in names if suffix == "yaml"]
    lines = [f"{name}: {', '.join(sorted(found))}\n" for name, found in groups.items() if found]
    features = {"features": dict.fromkeys(offers(manager, "feature"))}
    keys = yaml.safe_dump(RunOptions.plain_defaults() | features | root, sort_keys=False)
    print(template.substitute(APP_CONFIG_GROUPS="".join(sorted(lines)), CONFIG=keys).rstrip())
    return 0
