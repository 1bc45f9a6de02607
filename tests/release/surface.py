"""The public surface as plain data. `python surface.py` prints it, to pin a new release."""

import dataclasses
import enum
import inspect
import json
import runpy
import subprocess
import sys
from unittest import mock

import yaml

import lazytaylor
import lazytaylor.report
import lazytaylor.testing


def parameters(function):
    def default(parameter):
        return "required" if parameter.default is parameter.empty else repr(parameter.default)

    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, default(p)] for p in found]


def describe(name, thing):
    if not inspect.isclass(thing):
        yield name, parameters(thing) if inspect.isfunction(thing) else None
        return
    if issubclass(thing, enum.Enum):
        yield from ((f"{name}.{member.name}", member.value) for member in thing)
        return
    yield name, None if issubclass(thing, Exception) else parameters(thing)
    yield f"{name} abstract", sorted(getattr(thing, "__abstractmethods__", ()))
    if dataclasses.is_dataclass(thing):
        yield from ((f"{name}.{field.name}", None) for field in dataclasses.fields(thing))
    for key, member in inspect.getmembers(thing):
        if not key.startswith("_"):
            yield f"{name}.{key}", parameters(member) if inspect.isfunction(member) else None


def pypesto_module():
    """Return the names of `lazytaylor.pypesto`. pyPESTO needs another environment than this."""
    stand_in = mock.Mock(Optimizer=object, minimize_decorator_collection=lambda method: method)
    parts = ["pypesto", "pypesto.C", "pypesto.history", "pypesto.result"]
    parts += ["pypesto.optimize", "pypesto.optimize.optimizer"]
    with mock.patch.dict(sys.modules, dict.fromkeys(parts, stand_in)):
        return runpy.run_module("lazytaylor.pypesto")


def hooks():
    """Yield each hook and each of its arguments, found by pluggy's mark in any module."""
    modules = [module for name, module in sys.modules.items() if name.startswith("lazytaylor.")]
    for module in modules:
        for _, cls in inspect.getmembers(module, inspect.isclass):
            for name, member in vars(cls).items():
                if hasattr(member, "lazytaylor_spec"):
                    yield f"hook {name}"
                    yield from (f"hook {name}({key})" for key, *_ in parameters(member)[1:])


def names():
    modules = [*map(vars, (lazytaylor, lazytaylor.report, lazytaylor.testing)), pypesto_module()]
    return dict(
        entry
        for module in modules
        for name in module["__all__"]
        for entry in describe(f"{module['__name__']}.{name}", module[name])
    ) | dict.fromkeys(hooks())


def command(*arguments):
    return subprocess.check_output([sys.executable, "-m", "lazytaylor", *arguments], text=True)


def components(command=command):
    """`kind=name`, and `kind=name kind.option` for each of its options."""
    found = []
    for line in command("list").splitlines():
        if "    from " in line and not line.startswith(" "):
            found.append(owner := line.split()[0])
        elif line.startswith(" " * 6):
            found.append(f"{owner} {line.split('=')[0].strip()}")
    return found


def config_keys(command=command):
    config = yaml.safe_load(command("--cfg", "job"))
    return [*config, *(f"tracking.{key}" for key in config["tracking"])]


if __name__ == "__main__":
    surface = {"names": names(), "components": components(), "config_keys": config_keys()}
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in surface["names"].items()]
    rest = json.dumps({key: surface[key] for key in ("components", "config_keys")}, indent=1)
    print('{"names": {\n' + ",\n".join(lines) + "},\n" + rest[2:])
