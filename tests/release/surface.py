"""The public surface as plain data. `python surface.py` prints it, to pin a new release."""

import dataclasses
import enum
import inspect
import json
import subprocess
import sys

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


def names():
    modules = (lazytaylor, lazytaylor.report, lazytaylor.testing)
    return dict(
        entry
        for module in modules
        for name in module.__all__
        for entry in describe(f"{module.__name__}.{name}", getattr(module, name))
    )


def command(*arguments):
    return subprocess.check_output([sys.executable, "-m", "lazytaylor", *arguments], text=True)


def components():
    """`kind=name`, and `kind=name kind.option` for each of its options."""
    found = []
    for line in command("list").splitlines():
        if "    from " in line and not line.startswith(" "):
            found.append(owner := line.split()[0])
        elif line.startswith(" " * 6):
            found.append(f"{owner} {line.split('=')[0].strip()}")
    return found


def config_keys():
    config = yaml.safe_load(command("--cfg", "job"))
    return [*config, *(f"tracking.{key}" for key in config["tracking"])]


if __name__ == "__main__":
    surface = {"names": names(), "components": components(), "config_keys": config_keys()}
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in surface["names"].items()]
    rest = json.dumps({key: surface[key] for key in ("components", "config_keys")}, indent=1)
    print('{"names": {\n' + ",\n".join(lines) + "},\n" + rest[2:])
