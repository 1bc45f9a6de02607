import csv
import html
import math

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from support import store, tracked

import lazytaylor as lt
from lazytaylor._report import figures, origin
from lazytaylor._report.comparison import Comparison
from lazytaylor._report.labels import label_runs
from lazytaylor._report.page import Request, folder_of, write_report
from lazytaylor._report.reading import Selection, read_runs
from lazytaylor._report.sheets import Sheets
from lazytaylor._tracking import store as _store
from lazytaylor.report import Run

NAMES = ["=1+1", "<img src=x onerror=\"document.title='run'\">", r"_$\nonsense$"]


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def selection(*rows, oracle_order="1"):
    """Each row is (method, problem, status, calls, final f); every run starts at f = 10."""
    runs = []
    for index, (method, problem, status, calls, f) in enumerate(rows):
        params = {"method": method, "oracle": problem, "n": "1", "oracle_order": oracle_order}
        spent = np.array([1.0, calls])
        history = {"f": np.array([10.0, f]), "grad_norm": spent}
        history |= dict.fromkeys(("oracle_calls", "rounds", "seconds"), spent)
        runs.append(Run(str(index), params, status, history if calls else {}))
    return Selection("title", runs, {run.id: run.params for run in runs}, [], None)


def drawn(section):
    return next(iter(Sheets({}).draw(section).values()))


def rises(line):
    return line.get_xydata()[1:][np.diff(line.get_ydata()) != 0].tolist()


GRID = [
    ("peer", "a", "converged", 10, 0),
    ("peer", "b", "converged", 40, 0),
    ("peer", "c", "converged", 10, 0),
    ("peer", "d", "converged", 10, 11),
    ("ours", "a", "converged", 5, 1),
    ("ours", "b", "converged", 5, 0),
    ("ours", "c", "max_calls", 2, 0),
    ("ours", "d", "failed", 0, 0),
]


def test_failures_stay_failures():
    peer, ours = Comparison.of(selection(*GRID)).summary("peer")
    assert (peer["solved"], peer["not solved"]) == (3, "1 converged higher")
    assert (ours["solved"], ours["not solved"]) == (2, "1 max_calls, 1 failed")
    assert ours["calls ratio"] == pytest.approx(math.sqrt(5 / 10 * 5 / 40))
    assert (ours["higher minimum"], ours["lower minimum"]) == (1, 0)


def test_the_profiles_have_the_right_steps():
    comparison = Comparison.of(selection(*GRID))
    peer, ours = drawn(figures.performance_profile(comparison)).axes[0].lines
    assert rises(peer) == [[1, 0.25], [2, 0.5], [8, 0.75]]
    assert ours.get_ydata()[-1] == 0.5
    _, ours = drawn(figures.data_profile(comparison)).axes[0].lines
    assert rises(ours) == [[1, 0.25], [2.5, 0.5]]


def test_runs_from_values_are_judged_by_f():
    comparison = Comparison.of(selection(*GRID, oracle_order="0"))
    assert [comparison.cost(problem, "ours") for problem in "abcd"] == [math.inf, 5, 2, math.inf]


def test_tau_judges_any_runs_by_f():
    by_default = Comparison.of(selection(*GRID, oracle_order="0"))
    strict, loose = (Comparison.of(selection(*GRID), tau) for tau in (1e-7, 0.999))
    np.testing.assert_equal(strict.summary("ours"), by_default.summary("ours"))
    assert strict.costs().tolist() != loose.costs().tolist()


def test_what_follows_from_a_method_is_not_part_of_its_name():
    runs = [
        {
            "method": method,
            "adapter": f"of {method}",
            "order": order,
            "oracle": "o",
            "oracle.n": n,
            "n": n,
        }
        for method in ("paper", "fast")
        for order in "23"
        for n in "45"
    ]
    problems, solvers, varied = label_runs(runs)
    assert (problems[1], solvers[2]) == ("o oracle.n=5", "paper order=3")
    assert varied == ["oracle.n", "method", "order"]


def test_names_stay_text_in_a_browser_and_in_the_csv(tmp_path, require):
    rows = [(name, problem, "converged", 5, 0) for name in NAMES for problem in NAMES]
    write_report(selection(*rows), tmp_path / "page.html", Request(command=NAMES[1]))
    folder = folder_of(tmp_path / "page.html")
    assert [row["solver"] for row in table(folder / "summary.csv")] == ["'=1+1", *NAMES[1:]]
    with sync_playwright() as playwright:
        path = require("chromium", "chromium-browser", "google-chrome")
        page = playwright.chromium.launch(executable_path=path).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "page.html").as_uri())
        assert page.locator("#summary td:first-child").all_inner_texts() == NAMES
        assert page.locator("#origin dd").all_inner_texts()[-2] == NAMES[1]
        assert page.title() == "lazytaylor: title"
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 5 and min(widths) > 300
        assert [url for url in requests if not url.startswith("data:")] == [page.url]


def test_from_a_sweep_to_a_report_that_is_attached_to_it(command, folder):
    assert "no lazytaylor runs" in command("report", expect=2).err
    lt.minimize("cosine", listeners=[lt.Tracker(store(folder))])
    command("-m", "problems=quick", "method=fast,bfgs", "oracle_order=1")
    command("report", "--out", "out/page.html", "--label", "bfgs", "B F")
    fast, bfgs = table(folder / "out/page_files/summary.csv")
    assert (fast["solver"], fast["solved"], bfgs["calls ratio"]) == ("fast", "6", "1.0")
    assert len(list(folder.glob("out/page_files/*.pdf"))) == 5
    (sweep,) = tracked(store(folder), "sweep")
    page = html.unescape((folder / "out/page.html").read_text(encoding="utf-8"))
    typed = "lazytaylor -m problems=quick method=fast,bfgs oracle_order=1"
    for said in (typed, sweep.info.run_id, f"numpy {np.__version__}", "‖∇f‖ ≤ 1e-05"):
        assert said in page
    assert "lazytaylor report --out out/page.html --label bfgs 'B F'" in page
    attached = _store.connect(store(folder)).list_artifacts(sweep.info.run_id, "report")
    assert "report/page.html" in [artifact.path for artifact in attached]

    everything = read_runs(store(folder), None, "lazytaylor", None)
    facts = dict(origin.of_runs(store(folder), everything))
    assert len(everything.runs) == 13 and facts["Outside any sweep"] == "1 run"
    assert (facts["Sweep"], facts["Command"]) == (f"{sweep.info.run_id} (12 runs)", typed)
    assert f"numpy {np.__version__}" in facts["Versions"]
    assert len(read_runs(store(folder), None, None, "params.method = 'bfgs'").runs) == 6
    for search, said in (
        ("params.method = 'none'", "no lazytaylor runs"),
        ("order=2", "cannot read --filter"),
    ):
        with pytest.raises(lt.UsageError, match=said):
            read_runs(store(folder), None, None, search)


def test_several_sweeps_are_reported_together_with_a_word_on_their_tests(command, folder):
    for test in ("tol=1e-3", "ftol=1e-9"):
        command("-m", "oracle=cosine", test)
    flags = [f"--sweep={sweep.info.run_id}" for sweep in tracked(store(folder), "sweep")]
    assert "stopped by different tests" in command("report", *flags).err
    assert len(table(folder / "report_files/runs.csv")) == 2


def test_a_lucky_draw_solves_nothing():
    chosen = selection(("lucky", "a", "converged", 5, -1), ("sound", "a", "max_calls", 9, 2))
    for tracked_run, true_f in zip(chosen.runs, (3.0, 1.0), strict=True):
        tracked_run.history["true_f"] = np.array([10.0, true_f])
    assert Comparison.of(chosen).costs().tolist() == [[math.inf], [9]]


def test_seeds_are_pooled_in_one_panel_with_a_band():
    chosen = selection(*((solver, "a", "converged", n, 0) for solver in "xy" for n in (3, 9, 500)))
    for seed, tracked_run in enumerate(chosen.runs):
        tracked_run.params["seed"] = str(seed % 3)
    (panel,) = drawn(figures.convergence(Comparison.of(chosen))[0]).axes
    assert len(panel.get_legend_handles_labels()[1]) == len(panel.collections) == 2


def test_the_table_says_when_solvers_had_different_derivatives(folder):
    for method in ("bfgs", "fast"):
        lt.minimize("rosenbrock", method=method, listeners=[lt.Tracker(store(folder))])
    rows = Comparison.of(read_runs(store(folder), None, None, None)).summary("bfgs")
    assert [row["highest derivative"] for row in rows] == ["1", "2"]


def test_a_run_without_its_artifacts_is_read_from_its_metrics(folder):
    result = lt.minimize("alpha_pinene", listeners=[lt.Tracker(store(folder))])
    next(folder.rglob("history.csv")).unlink()
    (read,) = read_runs(store(folder), None, None, None).runs
    assert (
        read.history["f"].tolist() == result.history["f"].tolist() and read.calls == result.ncalls
    )
