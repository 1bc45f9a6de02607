"""`lazytaylor list` prints every component with its options."""

import argparse
import inspect
import json
import textwrap

from lazytaylor._plugins.options import options_of
from lazytaylor._plugins.registry import KINDS, offers, plugin_manager


def list_components(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="lazytaylor list", description="Show every component, its options and its package."
    )
    parser.add_argument("kind", nargs="?", choices=list(KINDS), help="only this kind")
    only = parser.parse_args(arguments).kind
    manager = plugin_manager()
    for kind in [only] if only else KINDS:
        for name, (cls, origin) in offers(manager, kind).items():
            key = f"features.{name}" if kind == "feature" else kind
            print(f"{key if kind == 'feature' else f'{kind}={name}'}    from {origin}")
            text = " ".join((inspect.getdoc(cls) or "").split())
            if not text.startswith(f"{cls.__name__}("):  # a dataclass's stand-in for a docstring
                print(textwrap.indent(textwrap.fill(text, 92), "    "))
            for option, default in options_of(cls).items():
                print(f"      {key}.{option}={json.dumps(default, default=repr)}")
            print()
    return 0
