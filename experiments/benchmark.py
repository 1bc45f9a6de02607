"""Every table of docs/benchmarks.md: `python -m lazytaylor_experiments.benchmark [PART ...]`.

They go to results/benchmarks.md. After an interrupt, the same command goes on where it was.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from lazytaylor import UsageError

from ._jobs import Store, fingerprint
from ._parts import PARTS

_RESULTS = Path("results")


def _commands(options: argparse.Namespace) -> dict[str, list[str] | None]:
    """The parts that print their own figures. None for one that lacks its data."""
    python, package = sys.executable, "lazytaylor_experiments"
    petab = [options.petab_python, "-m", f"{package}.petab", options.petab]
    return {
        "nist": options.nist and [python, "-m", f"{package}.nist", options.nist],
        "petab": options.petab and [*petab, "--starts", "100", "--seed", "1"],
        "petab_intervals": options.petab
        and [options.petab_python, "-m", f"{package}.petab_intervals", options.petab],
        "speed": [python, "-m", f"{package}.speed"],
        "everyday": [python, "-m", f"{package}.everyday"],
        "noisy": [python, "-m", f"{package}.noisy"],
        "constrained": [python, "-m", f"{package}.constrained"],
        "warm": [python, "-m", f"{package}.warm"],
        "intervals": [python, "-m", f"{package}.intervals", *filter(None, [options.nist])],
    }


def _make(name: str, command: list[str] | None, store: Store) -> str:
    if command:
        printed = subprocess.run(command, stdout=subprocess.PIPE, encoding="utf-8", check=True)
        return f"### {name}\n\n```text\n{printed.stdout.strip()}\n```\n"
    store.complete(job for table in PARTS[name] for job in table.jobs())
    return "\n".join(table.markdown(store) for table in PARTS[name])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=", ".join([*PARTS, "speed", "everyday", "noisy", "constrained", "warm", "intervals"]),
    )
    parser.add_argument("--nist", metavar="FOLDER", help="NIST's files, for the part nist")
    parser.add_argument("--petab", metavar="FOLDER", help="PEtab problems, for the part petab")
    parser.add_argument("--petab-python", default=sys.executable, help="with the petab extra")
    options = parser.parse_args()
    commands = _commands(options)
    known = [*PARTS, *commands]
    for name in set(options.parts) - set(known):
        sys.exit(str(UsageError.unknown("part", name, known)))

    folder = _RESULTS / fingerprint()
    folder.mkdir(parents=True, exist_ok=True)
    store = Store(folder / "runs.jsonl")
    for name in options.parts or known:
        if not (path := folder / f"{name}.md").exists():
            if name not in PARTS and not commands[name]:
                print(f"The part {name} is left out: it needs --{name.split('_')[0]} FOLDER.\n")
                continue
            path.write_text(_make(name, commands.get(name), store), encoding="utf-8")
        print(path.read_text(encoding="utf-8"), flush=True)
        made = filter(Path.exists, (folder / f"{part}.md" for part in known))
        whole = "\n".join(part.read_text(encoding="utf-8") for part in made)
        (_RESULTS / "benchmarks.md").write_text(whole, encoding="utf-8")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Interrupted. The same command goes on from here.")
