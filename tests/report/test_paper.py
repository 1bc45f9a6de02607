"""What a paper needs of a report: figures for a column, LaTeX, intervals and ranks."""

import math
import os
import subprocess
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy import stats

import lazytaylor as lt
from lazytaylor._report import figures, origin, tables
from lazytaylor._report.comparison import Comparison
from lazytaylor._report.intervals import interval_of_mean
from lazytaylor._report.latex import escape
from lazytaylor._report.page import Request, write_report
from lazytaylor._report.reading import Selection
from lazytaylor._report.saving import as_pdfs
from lazytaylor._report.sheets import Sheets
from lazytaylor._report.style import styled
from lazytaylor.report import Run, Section, line_style

AWKWARD = ["[a]_b & 50% #1", r"*\input{x} $y^2$ ~", "<a|b> --c", "σ ≤ Ω é ß 中", "\tx\n\ny"]


def selection(calls, **params):
    """`calls` has, for each solver, those on each problem; None for a failure."""
    runs = []
    for solver, costs in calls.items():
        for problem, cost in enumerate(costs):
            history = {"f": np.array([1.0, 0.0]), "grad_norm": np.array([3.0, 1e-6])}
            history |= dict.fromkeys(("oracle_calls", "rounds", "seconds"), np.r_[1.0, cost or 2])
            own = {"method": solver, "oracle": f"p{problem}", "n": "1", "tol": "1e-05"} | params
            runs.append(Run(str(len(runs)), own, "converged" if cost else "stalled", history))
    return Selection("title", runs, {run.id: run.params for run in runs}, [], None)


def gradients(calls, styles=(), names=None):
    with styled(styles):
        return Sheets(names or {}).draw(figures.convergence(Comparison.of(selection(calls)))[1])


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_each_panel_is_a_file_that_fits_a_column_and_needs_no_colour(monkeypatch):
    monkeypatch.setenv("MATPLOTLIBRC", os.devnull)
    drawn = gradients({f"a solver with a long name, {i}": [5 + i, 9] for i in range(8)})
    assert list(map(str, drawn)) == [f"gradient_calls{end}.pdf" for end in ("", "/p0", "/p1")]
    figure = list(drawn.values())[1]
    with styled([]):
        assert b"/Type3" not in next(as_pdfs([figure]))
    box = figure.get_tightbbox()
    assert 0 <= box.x0 < box.x1 <= figure.get_figwidth() <= 3.5 and box.y0 >= 0
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 8
    lines = figure.axes[0].lines
    assert len({line.get_marker() for line in lines}) == 8
    assert lines[0].get_linestyle() != lines[1].get_linestyle()
    assert lines[3].get_xydata()[[0, -1]].tolist() == [[1, 3], [8, 1e-6]]


def test_a_style_comes_after_the_matplotlibrc_and_that_after_ours(tmp_path, monkeypatch):
    (tmp_path / "rc").write_text("font.size: 11\nlines.linewidth: 3")
    (tmp_path / "mine.mplstyle").write_text(
        "figure.figsize: 5, 3\nlines.linewidth: 2\naxes.prop_cycle: cycler(marker=['p'])"
    )
    monkeypatch.setenv("MATPLOTLIBRC", str(tmp_path / "rc"))
    with matplotlib.rc_context(fname=tmp_path / "rc"):  # as at matplotlib's import
        (figure,) = gradients({"a": [5]}, [str(tmp_path / "mine.mplstyle")]).values()
    (line,) = figure.axes[0].lines
    assert (figure.get_figwidth(), line.get_linewidth(), line.get_marker()) == (5, 2, "p")
    assert figure.axes[0].title.get_fontsize() == 11


def test_the_users_names_reach_legends_and_titles():
    (figure,) = gradients({"_a$": [5], "b": [6]}, names={"_a$": "$5", "p0": "Mine"}).values()
    assert legend(figure) == [r"\$5", "b"] and figure.axes[0].get_title() == "Mine"

    whole = Figure((10, 3))
    whole.add_subplot().plot([1], label="old", **line_style(0))
    whole.legend()
    assert Sheets({"old": "new"}).draw(Section("s", "", "", whole)).popitem()[1] is whole
    assert legend(whole) == ["new"]


def test_any_title_gives_a_file_of_its_own():
    panels = dict.fromkeys(["../a b", "A_b", "τ = 0.1", "中"], lambda panel: None)
    files = list(map(str, Sheets({}).draw(Section("s", "", "", panels=panels))))
    assert files == ["s.pdf", "s/a_b.pdf", "s/A_b_2.pdf", "s/tau_0_1.pdf", "s/panel.pdf"]


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        (Request(names={"fats": "x"}), "did you mean 'fast'"),
        (Request(names={"fast": "peer"}), "2 solvers or problems the name 'peer'"),
        (Request(styles=["grayscal"]), "did you mean 'grayscale'"),
        (Request(styles=["gone.mplstyle"]), "gone.mplstyle is no file"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(tmp_path, asked, said):
    with pytest.raises(lt.UsageError, match=said):
        write_report(selection({"fast": [5], "peer": [6]}), tmp_path / "page.html", asked)
    assert not list(tmp_path.iterdir())


def test_latex_is_escaped():
    assert escape("a_b & 5% {x}--σ") == r"a\_b \& 5\% \{x\}-{}-\ensuremath{\sigma}"
    row = {"name": "a_b", "r": 0.5, "r 95% from": 1e-7, "r 95% to": 2.0}
    assert r"a\_b & $0.5$ [$1\times10^{-7}$, $2$] \\" in tables.as_latex([row])


def test_tables_with_awkward_names_compile(tmp_path, require):
    require("pdflatex")
    require("pdftotext")
    rows = [{"the_name": name, "[x] #1": math.inf, "y": math.nan} for name in AWKWARD]
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        + f"\n{tables.as_latex(rows)}{tables.as_latex(rows * 12)}"
        + r"\end{document}",
        encoding="ascii",
    )
    options = {"cwd": tmp_path, "check": True, "capture_output": True, "timeout": 120}
    subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper.tex"], **options)
    text = subprocess.run(["pdftotext", "paper.pdf", "-"], **options).stdout.decode()
    for part in ("& 50% #1", r"*\input{x}", "<a|b> --c", "[U+4E2D]"):
        assert text.count(part) == 13, part


def test_the_table_of_runs_fits_the_page(tmp_path, require):
    require("pdflatex")
    solvers = {"paper approximator=symmetrized_fd adapter.block_length=10": [1000] * 30}
    rows = Comparison.of(selection(solvers | {"x" * 80: [None] * 30})).details()
    rows[0] |= {"problem": "oracle.fun=model.py:loss " * 9, "f": -1.2345678e-123}
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,longtable}\begin{document}"
        + f"\n{tables.runs_as_latex(rows[:3])}\n{tables.runs_as_latex(rows)}\\end{{document}}"
    )
    latex = ["pdflatex", "-interaction=nonstopmode", "paper.tex"]
    assert b"Overfull" not in subprocess.check_output(latex, cwd=tmp_path, timeout=120)


def test_the_interval_is_as_wide_as_students_and_counts_functions_not_seeds():
    values = stats.norm.ppf((np.arange(30) + 0.5) / 30)  # without skew, or the two would differ
    units = list(map(str, range(30)))
    margin = 2.045 * values.std(ddof=1) / math.sqrt(30)
    interval = interval_of_mean(values, units)
    np.testing.assert_allclose(interval, values.mean() + np.r_[-margin, margin], atol=0.06 * margin)
    assert interval_of_mean(np.tile(values, 9), units * 9) == pytest.approx(interval)
    assert np.isnan(interval_of_mean(np.tile(values[:4], 9), units[:4] * 9)).all()


def test_a_ratio_has_its_interval():
    chosen = selection({"peer": [10] * 6, "ours": [2, 4, 5, 5, 6, 9]})
    _, ours = Comparison.of(chosen).summary("peer")
    assert 0.2 < ours["calls ratio 95% from"] < ours["calls ratio"] < ours["calls ratio 95% to"] < 1


def test_giving_up_early_does_not_improve_a_rank():
    calls = {"quits": [2, 2, None], "slow": [9, 9, 9], "quick": [5, 5, 9], "twin": [5, 5, 9]}
    ranks = [(row["rank"], row["solver"]) for row in Comparison.of(selection(calls)).ranking()]
    assert ranks == [(1, "quick"), (1, "twin"), (3, "slow"), (4, "quits")]


def test_every_stopping_test_is_named():
    first, *others = selection({"a": [5, 5, 5]}, max_calls="100", ftol="None").runs
    first = replace(first, params={"tol": "None", "ftol": "1e-12", "max_calls": "50"})
    assert origin.of_stopping([first, *others]) == [
        ("Stopping test", "‖∇f‖ ≤ 1e-05 (2 runs)"),
        ("Stopping test", "no decrease above ftol = 1e-12 is left (1 run)"),
        ("Budget", "50 or 100 calls"),
    ]
