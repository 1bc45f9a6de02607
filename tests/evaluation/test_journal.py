import json
import resource
import shutil
import signal
import subprocess
import sys
from itertools import permutations, repeat
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess
from support import DECAY, X0

import lazytaylor as lt
from lazytaylor._evaluation.journal_format import line_of

CHECKS = 2  # points that are evaluated again on resuming
SCRIPT = """
import os, signal, sys
import lazytaylor
from scipy.optimize import rosen, rosen_der

def both(x):
    with open("calls", "a") as log:
        log.write(f"{x.tolist()}\\n")
    if len(open("calls").readlines()) >= int(os.environ["DIE_AT"]):
        os.kill(os.getpid(), signal.SIGKILL)
    return rosen(x), rosen_der(x)

options = {"method": sys.argv[1], "workers": int(sys.argv[2])}
result = lazytaylor.minimize(both, [-1.2, 1, 0.5], jac=True, journal="run.journal", **options)
print(result.x.tolist())
"""


def tally(calls, scale=1.0):
    def both(x):
        calls.append(tuple(x))
        return scale * rosen(x), scale * rosen_der(x)

    return both


@pytest.mark.parametrize(("method", "workers"), [("fast", 1), ("paper", 1), ("fast", 4)])
def test_after_kill_9_only_the_calls_in_flight_are_repeated(tmp_path, monkeypatch, method, workers):
    for die_at, code in ((1, -signal.SIGKILL), (15, -signal.SIGKILL), (10**6, 0)):
        monkeypatch.setenv("DIE_AT", str(die_at))
        command = [sys.executable, "-c", SCRIPT, method, str(workers)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == code, done.stderr
    whole = lt.minimize(tally([]), [-1.2, 1, 0.5], jac=True, method=method, workers=workers)
    assert json.loads(done.stdout) == whole.x.tolist()
    lost_or_checked = 2 * workers + CHECKS
    assert len((tmp_path / "calls").read_text().splitlines()) <= whole.ncalls + lost_or_checked


def test_a_journal_cut_at_any_byte_resumes(tmp_path):
    path = tmp_path / "journal"
    first = lt.minimize(tally([]), X0, jac=True, journal=path, max_calls=3)
    whole = path.read_bytes()
    for length in range(0, len(whole) + 1, 7):
        path.write_bytes(whole[:length])
        calls = []
        again = lt.minimize(tally(calls), X0, jac=True, journal=path, max_calls=3)
        assert again.nreplayed == max(whole[:length].count(b"\n") - 1, 0)
        assert 0 <= len(calls) - (3 - again.nreplayed) <= min(CHECKS, again.nreplayed)
        assert again.fun == first.fun and path.read_bytes() == whole


def test_a_damaged_record_costs_one_call(tmp_path):
    path, calls = tmp_path / "journal", []
    first = lt.minimize(tally([]), X0, jac=True, journal=path)
    lines = path.read_bytes().splitlines(keepends=True)
    lines[5] = lines[5].replace(b'"0": "', b'"0": "A')
    path.write_bytes(b"".join(lines))
    assert lt.minimize(tally(calls), X0, jac=True, journal=path).fun == first.fun
    assert len(calls) == 1 + CHECKS


def test_another_problem_is_refused_and_the_journal_is_untouched(tmp_path):
    path = tmp_path / "journal"
    lt.minimize(tally([]), X0, jac=True, journal=path)
    before = path.read_bytes()
    for fun, x0 in ((tally([]), X0 + 1), (tally([]), [1, 2, 3]), (tally([], scale=2.0), X0)):
        with pytest.raises(ValueError, match="another problem"):
            lt.minimize(fun, x0, jac=True, journal=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("changed", ["0 0", "1 1.000001", "-3.4 1"])  # the last keeps f(x0)
def test_a_change_in_a_file_that_the_objective_reads_is_another_problem(tmp_path, changed):
    def misfit(x):
        return np.sum((x - np.loadtxt(tmp_path / "data")) ** 2)

    (tmp_path / "data").write_text("1 1")
    lt.minimize(misfit, X0, journal=tmp_path / "journal")
    (tmp_path / "data").write_text(changed)
    with pytest.raises(ValueError, match="another problem"):
        lt.minimize(misfit, X0, journal=tmp_path / "journal")


def test_resuming_costs_two_calls(tmp_path):
    first = lt.minimize(rosen, X0, jac=rosen_der, journal=tmp_path / "journal")
    calls = []
    again = lt.minimize(tally(calls), X0, jac=True, journal=tmp_path / "journal")
    assert (len(calls), again.nreplayed) == (CHECKS, first.ncalls)


@pytest.mark.parametrize("seed", range(20))
def test_a_noisy_objective_resumes_and_another_is_refused(tmp_path, seed):
    random = np.random.default_rng(seed)

    def noisy(x, offset=0.0):
        return rosen(x) + offset + 1e-6 * random.standard_normal()

    first = lt.minimize(noisy, X0, journal=tmp_path / "journal", max_calls=40)
    again = lt.minimize(noisy, X0, journal=tmp_path / "journal", max_calls=40)
    assert (again.nreplayed, again.fun) == (first.ncalls, first.fun)
    with pytest.raises(ValueError, match="another problem"):
        lt.minimize(noisy, X0, 1e-3, journal=tmp_path / "journal")


@pytest.mark.parametrize(("before", "after"), list(permutations(range(3), 2)))
def test_resuming_with_fewer_or_more_derivatives(tmp_path, before, after):
    def solve(order, **options):
        given = dict(list({"jac": rosen_der, "hess": rosen_hess}.items())[:order])
        return lt.minimize(rosen, X0, **given, **options)

    solve(before, journal=tmp_path / "journal")
    resumed, fresh = solve(after, journal=tmp_path / "journal"), solve(after)
    assert resumed.success and (resumed.fun, resumed.ncalls) == (fresh.fun, fresh.ncalls)
    assert max(resumed.calls_by_order) == str(after)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"my notes", "other kind of file"),
        (b"[1]\n", "other kind of file"),
        (line_of({"format": "lazytaylor-journal", "version": 2}), "newer release"),
    ],
)
def test_other_files_are_refused_and_kept(tmp_path, content, reason):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match=reason):
        lt.minimize(rosen, X0, journal=tmp_path / "file")
    assert (tmp_path / "file").read_bytes() == content


def test_two_runs_cannot_share_a_journal(tmp_path):
    def start_another(x):
        lt.minimize(rosen, X0, journal=tmp_path / "journal")

    with pytest.raises(ValueError, match="in use"):
        lt.minimize(rosen, X0, journal=tmp_path / "journal", callback=start_another)


def test_a_journal_of_format_1_opens(tmp_path):
    path = shutil.copy(Path(__file__).with_name("format_1.journal"), tmp_path)
    assert lt.minimize(rosen, X0, jac=rosen_der, journal=path).nreplayed >= 1


def test_replay_does_not_depend_on_the_order_of_an_array_in_memory(tmp_path):
    def jacobian(p):
        return np.asfortranarray(DECAY.jacobian(p))

    first, again = (
        lt.least_squares(DECAY.residuals, [1, 2, 0], jacobian, journal=tmp_path / "journal")
        for _ in range(2)
    )
    assert again.nreplayed == first.ncalls and (again.x == first.x).all()


@pytest.mark.parametrize("starts", [None, 2])
@pytest.mark.parametrize(
    "is_down", [lambda x, calls: calls > 5, lambda x, calls: x[0] > 0], ids=["outage", "time-out"]
)
def test_failures_that_have_passed_are_not_replayed(tmp_path, is_down, starts):
    def simulate(x, is_down):
        calls.append(x)
        if is_down(x, len(calls)):
            raise ConnectionError
        return rosen(x)

    options = {"catch": ConnectionError, "journal": tmp_path / "journal", "starts": starts}
    options["bounds"], calls = [(-2, 2)], []
    assert not lt.minimize(simulate, X0, (is_down,), **options).success
    resumed = lt.minimize(simulate, X0, (lambda *_: False,), **options)
    assert resumed.success and resumed.nreplayed >= 3 and not resumed.nfailed
    assert lt.minimize(simulate, X0, (lambda *_: False,), **options).nreplayed == resumed.ncalls


def test_points_that_always_fail_cost_one_call_and_a_longer_time_out_still_helps(tmp_path):
    def simulate(x, limit):
        calls.append(x)
        return rosen(x) if x[0] < limit else np.nan

    calls, journal = [], tmp_path / "journal"
    first = lt.minimize(simulate, X0, (0,), journal=journal)
    calls.clear()
    again = lt.minimize(simulate, X0, (0,), journal=journal)
    assert again.nfailed == first.nfailed > 10 and len(calls) == CHECKS + 1
    assert lt.minimize(simulate, X0, (9,), journal=journal).success


def test_a_full_disk_names_the_journal_and_loses_nothing(tmp_path):
    journal, limits = tmp_path / "run.journal", resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(OSError, match=r"run\.journal cannot be written"):
            lt.minimize(rosen, X0, journal=journal, catch=Exception)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    kept = len(lt.read_journal(journal))
    assert lt.minimize(rosen, X0, journal=journal).nreplayed == kept > 5


def test_an_outage_that_outlasts_a_resumed_run_passes_too(tmp_path):
    def run(calls_left):
        def simulate(x):
            return rosen(x) if next(calls_left, None) else np.nan

        return lt.minimize(simulate, X0, journal=tmp_path / "journal")

    for _ in range(4):
        assert not run(iter([True] * (CHECKS if (tmp_path / "journal").exists() else 7))).success
    assert run(repeat(True)).success


def test_a_journal_of_residuals_survives_another_start_loss_and_method(tmp_path):
    path, calls = tmp_path / "journal", []

    def residuals(p):
        calls.append(p)
        return DECAY.residuals(p)

    lt.least_squares(residuals, DECAY.start, journal=path)
    robust = {"loss": "cauchy", "f_scale": 0.01}
    again = lt.least_squares(residuals, DECAY.start, journal=path, **robust)
    assert again.nreplayed and again.cost == lt.least_squares(residuals, DECAY.start, **robust).cost
    assert lt.least_squares(residuals, [3, 1, 1], journal=path, method="paper", workers=2).success
    with pytest.raises(lt.UsageError, match="answers differ"):
        lt.least_squares(lambda p: residuals(p) + 0.1, [3, 1, 1], journal=path)

    calls.clear()
    assert lt.least_squares(residuals, DECAY.start, journal=path, check_journal=False).success
    assert not calls
