"""This is the command's entry point, which picks the subcommand and reports errors."""

import argparse
import functools
import gc
import os
import signal
import sys
import traceback
from importlib.metadata import version

from lazytaylor._command.console import (
    ERROR,
    Terminated,
    complain,
    setup_console,
    sigterm_as_interrupt,
)
from lazytaylor._command.invocation import Invocation
from lazytaylor._core.status import UsageError
from lazytaylor._tracking.passwords import scrub

_SUBCOMMANDS = ("list", "report", "ui", "ask", "tell")


def main() -> None:
    gc.freeze()  # what is loaded by now stays, and need not be searched for garbage
    setup_console()
    arguments = sys.argv[1:]
    try:
        with sigterm_as_interrupt():
            code = _dispatch(arguments)
    except UsageError as error:
        complain(functools.reduce(scrub, arguments, str(error)))  # Hydra quotes what it refuses
        code = ERROR
    except KeyboardInterrupt as interrupt:
        code = 128 + (signal.SIGTERM if isinstance(interrupt, Terminated) else signal.SIGINT)
    except BrokenPipeError:  # as with `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
        code = ERROR
    except Exception:  # from a plugin's or the user's code
        traceback.print_exc()
        code = ERROR
    sys.exit(code)


def _dispatch(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="lazytaylor", add_help=False, allow_abbrev=False)
    parser.add_argument("--plugin", action="append", default=[])
    parser.add_argument("--version", action="version", version=version("lazytaylor"))
    ours, rest = parser.parse_known_args(arguments)
    invocation = Invocation.begin(arguments, ours.plugin)

    # Each subcommand imports its own libraries, so that the quick ones stay quick.
    command = rest[0] if rest else ""
    if command == "list":
        from lazytaylor._command.listing import list_components

        return list_components(rest[1:])
    if command == "report":
        from lazytaylor._command.report import report

        return report(rest[1:], invocation.command)
    if command == "ui":
        from lazytaylor._command.ui import ui

        return ui(rest[1:])
    if command in ("ask", "tell"):
        from lazytaylor._command.ask_tell import ask, tell

        return (ask if command == "ask" else tell)(rest[1:])
    if rest in (["--help"], ["-h"]):
        from lazytaylor._command.usage import show_usage

        return show_usage()
    if command.isalpha():
        raise UsageError.unknown("command", command, _SUBCOMMANDS)
    from lazytaylor._command.app import run_app

    return run_app(invocation, rest)
