"""`lazytaylor report` writes figures and tables from the MLflow store."""

import argparse
from pathlib import Path

from lazytaylor._command.console import complain
from lazytaylor._core.checks import share
from lazytaylor._core.status import UsageError
from lazytaylor._tracking import store


@store.without_gc()
def report(arguments: list[str], command: str) -> int:
    parser = argparse.ArgumentParser(
        prog="lazytaylor report",
        description="Write figures and tables from the MLflow store; by default of the last sweep.",
    )
    parser.add_argument("--out", type=Path, default=Path("report.html"), help="the page to write")
    parser.add_argument("--sweep", action="append", help="the id of a sweep; may be repeated")
    parser.add_argument("--experiment", help="every run of this MLflow experiment")
    parser.add_argument("--filter", help="an MLflow search, such as \"params.order = '2'\"")
    parser.add_argument("--reference", help="the solver that ratios are relative to")
    parser.add_argument("--tau", type=float, help="solved means f ≤ f_low + tau·(f(x0) − f_low)")
    parser.add_argument(
        "--style",
        action="append",
        default=[],
        help="a matplotlib style, by name or file; may be repeated",
    )
    parser.add_argument(
        "--label",
        action="append",
        default=[],
        nargs=2,
        metavar=("OLD", "NEW"),
        help="your name for a solver, a problem or an entry of a legend; may be repeated",
    )
    parser.add_argument("--uri", help="the store; by default the one that runs here go to")
    options = parser.parse_args(arguments)
    if options.out.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--out names the page, such as report.html, not {options.out}")
    tau = None if options.tau is None else share("--tau", options.tau)
    names = dict(options.label)
    if blank := [old for old, new in names.items() if not new.strip()]:
        raise UsageError(f"--label gives {blank[0]!r} an empty name")
    uri = store.existing_uri(options.uri)

    from lazytaylor._report.origin import differences, of_runs
    from lazytaylor._report.page import Request, folder_of, write_report
    from lazytaylor._report.reading import read_runs

    selection = read_runs(uri, options.sweep, options.experiment, options.filter)
    for difference in differences(selection):
        complain(difference, "warning")
    made_by = of_runs(uri, selection)
    request = Request(options.reference, tau, options.style, names, command, made_by)
    folder = folder_of(options.out)
    try:
        written, table = write_report(selection, options.out, request)
    except OSError as error:
        raise UsageError(f"cannot write the report: {error}") from None
    if selection.sweep_id:
        try:
            client = store.connect(uri)
            client.log_artifact(selection.sweep_id, str(options.out), "report")
            for path in written:  # not the folder, which may hold another sweep's files too
                place = path.parent.relative_to(folder.parent).as_posix()
                client.log_artifact(selection.sweep_id, str(path), f"report/{place}")
        except Exception as error:  # a store that is read-only, say
            complain(f"the report could not be attached to its sweep: {error}", "warning")
    print(f"{table}\n\nWrote {options.out}, and its figures and tables in {folder}")
    return 0
