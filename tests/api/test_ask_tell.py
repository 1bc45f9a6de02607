"""A run whose caller holds the loop."""

import csv
import threading

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import DECAY, X0

import lazytaylor as lt


def finish(run, simulate, most=np.inf):
    """Answer in reverse order, and return the points."""
    seen = []
    while len(seen) < most and (points := run.ask()):
        for x in reversed(points):
            run.tell(x, simulate(x))
            seen.append(x)
    return seen


def both(x):
    return rosen(x), rosen_der(x)


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (rosen, {}),
        (both, {"jac": True, "bounds": [(-2, 0.5), (-2, 2)]}),
        (lambda x: rosen(x) if x[0] < 1.001 else np.nan, {"errordef": 1, "intervals_of": [1]}),
        (both, {"jac": True, "method": "bfgs"}),
    ],
)
def test_it_takes_the_path_of_minimize(fun, options, workers):
    run = lt.AskTell(X0, workers=workers, **options)
    assert run.result is None
    seen, plain = finish(run, fun), lt.minimize(fun, X0, workers=workers, **options)
    assert (run.result.x == plain.x).all() and run.result.message == plain.message
    assert (len(seen), run.result.nrounds) == (plain.ncalls, plain.nrounds)


def test_a_fit_by_name_with_a_jacobian_and_a_loss():
    run = lt.AskTell(
        dict(zip("akc", DECAY.start, strict=True)),
        residuals=True,
        jac=True,
        loss="huber",
        f_scale=0.05,
    )
    while points := run.ask():
        x = list(points[0].values())
        run.tell(dict(reversed(points[0].items())), DECAY.residuals(x), DECAY.jacobian(x))
    plain = lt.least_squares(
        DECAY.residuals, DECAY.start, DECAY.jacobian, loss="huber", f_scale=0.05
    )
    assert (run.result.x == plain.x).all() and (run.result.stderr == plain.stderr).all()


def test_a_new_object_for_each_answer_repeats_nothing_and_leaves_nothing_behind(tmp_path):
    options = {
        "residuals": True,
        "workers": 2,
        "journal": tmp_path / "calls",
        "bounds": [(0, 5)],
        "starts": 2,
    }
    threads, seen = threading.active_count(), []
    while points := lt.AskTell(DECAY.start, **options).ask():
        lt.AskTell(DECAY.start, **options).tell(points[-1], DECAY.residuals(points[-1]))
        seen.append(tuple(points[-1]))
        assert len(points) <= 2 and threading.active_count() == threads
    assert len(set(seen)) == len(seen) == lt.AskTell(DECAY.start, **options).result.ncalls


def test_a_function_can_take_over_the_journal(tmp_path):
    run = lt.AskTell(X0, journal=tmp_path / "calls")
    told = len(finish(run, rosen, most=10))
    assert lt.minimize(rosen, X0, journal=tmp_path / "calls").nreplayed == told


def test_mistakes_are_refused_and_an_answer_can_be_corrected(tmp_path):
    options = {"residuals": True, "journal": tmp_path / "calls"}
    run = lt.AskTell(DECAY.start, **options)
    finish(run, DECAY.residuals, most=1)
    (x,) = run.ask()
    for point, value, words in [
        (x.round(3) + 1, DECAY.residuals(x), "not a point that"),
        ("x", DECAY.residuals(x), "takes a point"),
        (x, DECAY.residuals(x)[1:], "39 residuals"),
        (x, "much", "must be real"),
    ]:
        with pytest.raises(lt.UsageError, match=words):
            run.tell(point, value)
    run.tell(x, -DECAY.residuals(x))
    finish(run, DECAY.residuals, most=4)
    with pytest.raises(lt.UsageError, match="replace=True"):
        run.tell(x, DECAY.residuals(x))
    run.tell(x, DECAY.residuals(x), replace=True)
    finish(run, DECAY.residuals)
    plain = lt.least_squares(DECAY.residuals, DECAY.start, journal=tmp_path / "calls")
    assert plain.nreplayed == plain.ncalls == run.result.ncalls
    assert (lt.AskTell(DECAY.start, **options).result.x == plain.x).all()
    assert (lt.read_journal(tmp_path / "calls")[1]["residuals"] == DECAY.residuals(x)).all()


def test_a_start_without_a_value_can_be_corrected():
    run = lt.AskTell(X0)
    run.tell(X0, None)
    with pytest.raises(lt.UsageError, match="not finite at x0"):
        run.ask()
    run.tell(X0, rosen(X0), replace=True)
    assert finish(run, rosen) and run.result.success


@pytest.mark.parametrize("options", [{"max_time": 5}, {"method": "slow"}, {"workers": 0}])
def test_wrong_options_are_refused_at_once(options):
    with pytest.raises(lt.UsageError, match=next(iter(options))):
        lt.AskTell(X0, **options)


def test_the_shell_loses_no_edit_of_the_table(command, folder):
    (folder / "lab.yaml").write_text("x0: {heat: 60}\n")
    table = folder / "lab-points.csv"
    assert ".csv" in command("ask", "lab.yaml", "points.xlsx", expect=2).err
    command("ask", "lab.yaml")
    asked = table.read_text()
    table.write_text(asked.replace("60.0,", "65,3"))
    assert "heat is 65, but 60 was asked for" in command("tell", "lab.yaml", expect=2).err
    table.write_text(asked.replace("60.0,", "60,3"))
    command("tell", "lab.yaml")
    table.write_text(asked.replace("60.0,", "60,4"))
    assert "--replace" in command("ask", "lab.yaml", expect=2).err
    assert table.read_text().endswith("60,4\n")


def test_the_shell_through_a_spreadsheet(command, folder):
    (folder / "fit.yaml").write_text("x0: {=a: 1, b: 1}\nresiduals: 3\nworkers: 2\n")
    table = folder / "fit-points.csv"

    def fill(answer):
        """Save it as a German spreadsheet does, with the points rounded."""
        head, *rows = csv.reader(table.read_text().splitlines())
        rows = [
            [name, f"{float(a):.2f}", f"{float(b):.2f}", *answer(float(a), float(b))]
            for name, a, b, *_ in rows
        ]
        table.write_text(
            "\r\n".join(";".join(map(str, row)) for row in [head, *rows]).replace(".", ","),
            "utf-16",
        )
        return head

    command("ask", "fit.yaml")
    assert fill(lambda a, b: [1, "", "x"]) == ["id", "'=a", "b", "r1", "r2", "r3"]
    assert "line 2, column 'r2'" in command("tell", "fit.yaml", expect=2).err
    table.unlink()
    command("ask", "fit.yaml")
    fill(lambda a, b: ["failed", "", ""])
    assert "not told yet" in command("ask", "fit.yaml", expect=2).err
    command("tell", "fit.yaml")
    table.write_text(table.read_text("utf-16").replace("failed;;", "-1;-1;-5"))
    assert "--replace" in command("tell", "fit.yaml", expect=2).err
    command("tell", "fit.yaml", "--replace")
    while "converged" not in (said := command("ask", "fit.yaml").out):
        fill(lambda a, b: [a - 2, b - 2, a + b - 7])
        command("tell", "fit.yaml")
    assert "=a = 3 ±" in said and (folder / "fit-result/result.json").exists()
    assert "converged" in command("ask", "fit.yaml").out
