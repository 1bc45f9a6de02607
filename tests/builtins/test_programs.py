"""`oracle=command`, with a compiled program and with scripts."""

import json
import os
import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest
from support import COMMAND, oracle, run

import lazytaylor as lt
from lazytaylor_plugins.oracles.output_file import read_output
from lazytaylor_plugins.oracles.printed import Unreadable, read_numbers

pytestmark = pytest.mark.filterwarnings("ignore:failed points are kept|.* has no placeholder")

# a·exp(−k·t) against four measurements. It prints as Fortran on Windows would.
SOURCE = r"""
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void put(double number) {
    char text[40];
    sprintf(text, "%.16E", number);
    *strchr(text, 'E') = 'D';
    printf("  %s\r\n", text);
}

int main(int argc, char **argv) {
    double a, k, y[] = {2.0, 1.2, 0.8, 0.4}, f = 0, da = 0, dk = 0;
    if (!strcmp(argv[1], "hang")) {
        fork();
        FILE *file = fopen(argv[2], "a");
        fprintf(file, "%d\n", getpid());
        fclose(file);
        sleep(600);
    }
    if (argc == 4) a = atof(argv[2]), k = atof(argv[3]);
    else if (scanf(" &model a=%lf, k=%lf", &a, &k) != 2) return 9;
    if (a < 1) { fprintf(stderr, "a is too small\n"); abort(); }
    printf("simulator 2.1\r\nsteps: 40\r\n");
    for (int t = 0; t < 4; t++) {
        double decay = exp(-k * t), r = a * decay - y[t];
        f += r * r / 2, da += r * decay, dk -= r * a * t * decay;
        if (!strcmp(argv[1], "residuals")) put(r);
    }
    if (strcmp(argv[1], "residuals")) put(f);
    if (!strcmp(argv[1], "gradient")) put(da), put(dk);
    return 0;
}
"""
BEST = [2.0027, 0.49645]
START = {"a": 3.0, "k": 0.1}


@pytest.fixture
def simulator(tmp_path, monkeypatch, require):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sim.c").write_text(SOURCE)
    subprocess.run([require("cc", "gcc"), "sim.c", "-o", "my sim", "-lm"], check=True)
    return "./my sim"


@pytest.fixture
def script(tmp_path, monkeypatch):
    def make(text, *arguments, **options):
        (tmp_path / "sim.py").write_text(f"import json, os, sys, time\n{text}")
        return oracle("command", program=[sys.executable, "-S", "sim.py", *arguments], **options)

    monkeypatch.chdir(tmp_path)
    return make


def points(folder):
    return list(folder.glob("outputs/points/*"))


def is_alive(pid):
    try:
        with open(f"/proc/{pid}/stat") as file:
            return file.read().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("returns", ["value", "gradient", "residuals"])
def test_a_compiled_program_is_fitted(simulator, returns, tmp_path):
    problem = oracle("command", program=[simulator, returns], returns=returns)
    result = lt.minimize(problem, START, bounds={"a": (1, 5)}, workers=2)
    assert result.success and result.x == pytest.approx(BEST, rel=2e-3)
    assert ("stderr" in result) == (returns == "residuals") and not points(tmp_path)


def test_a_template_and_failed_starts_from_the_command(simulator, folder):
    (folder / "model.nml.template").write_bytes(b"&model a={{a}}, k={{ k:.16e }} /\r\n! \xe9\r\n")
    options = [
        "oracle=command",
        f"oracle.program=['{simulator}',residuals]",
        "oracle.returns=residuals",
    ]
    options += ["oracle.template=model.nml.template", "bounds={a:[0,4],k:[0,1]}", "workers=2"]
    done = run(*options, "starts=4", cwd=folder)
    assert "a = 2.00" in done.stdout and "1 ended as not_finite" in done.stdout
    assert "a is too small" in done.stdout and "failed points are kept" in done.stderr
    for kept in points(folder):
        assert (kept / "stderr.txt").read_text() == "a is too small\n"
        assert (kept / "model.nml").read_bytes().endswith(b" /\r\n! \xe9\r\n")
    done = run(*options, "x0={a:0.5,k:1}", cwd=folder, expect=2)
    assert "Aborted" in done.stderr and "a is too small" in done.stderr
    assert "Traceback" not in done.stderr


def test_json_in_and_out_with_arrays(script):
    text = """
p = json.load(open("parameters.json"))
assert p == json.load(sys.stdin) and os.listdir("data") == ["aim"]
misses = [x - float(open("data/aim").read()) for x in [*p["k"], p["c"]]]
answer = {"value": sum(r * r for r in misses) / 2, "gradient": {"c": misses[2], "k": misses[:2]}}
json.dump(answer, open("out.json", "w"), indent=1)
"""
    os.mkdir("data")
    with open("data/aim", "w") as file:
        file.write("3")
    problem = script(text, json=True, files=["data"], output="out.json", returns="gradient")
    result = lt.minimize(problem, {"k": [1, 2], "c": 0}, workers=2, processes=True)
    assert result.success and result.x == pytest.approx([3, 3, 3])


def test_no_shell_reads_an_argument(script, tmp_path):
    name, words = "$(touch a); `b`", ["> c", "*", "; touch d"]
    text = "json.dump(sys.argv[1:], open('seen', 'w')); print(1)"
    lt.minimize(script(text, *words, f"--k={{{{{name}}}}}", keep=True), {name: 0.1}, max_calls=1)
    (kept,) = points(tmp_path)
    assert json.loads((kept / "seen").read_text()) == [*words, "--k=0.1"]
    assert sorted(os.listdir(kept)) == ["seen", "stderr.txt", "stdout.txt"]


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("time.sleep(600)", "longer than oracle.timeout=2"),
        ("print(1.0); sys.exit(3)", "exit code 3"),
        ("print('******'); sys.exit()", "not a line of numbers"),
        ("print('NaN NaN'); sys.exit()", "not finite"),
        ("sys.exit()", "output is empty"),
    ],
)
def test_a_fault_is_a_failed_point_unless_it_is_the_first(script, tmp_path, fault, reason):
    text = f"""
x = float(sys.argv[1])
if x < 0.9:
    print("below the range", file=sys.stderr, flush=True)
    {fault}
print(1 + (x - 1) ** 2, 2 * (x - 1))
"""
    problem = script(text, timeout=2, returns="gradient")
    result = lt.minimize(problem, [1.5])
    assert result.success and result.nfailed == len(points(tmp_path)) > 0
    assert reason in (points(tmp_path)[0] / "failure.json").read_text()
    with pytest.raises(lt.UsageError, match=f"{reason}.*below the range"):
        lt.minimize(problem, [0.5])


@pytest.mark.parametrize(
    ("ending", "options"),
    [
        (signal.SIGINT, []),
        (signal.SIGINT, ["starts=4", "workers=2"]),
        (signal.SIGTERM, ["starts=4", "workers=2", "processes=true"]),
        (signal.SIGKILL, ["starts=4", "workers=2"]),
    ],
)
def test_no_child_outlives_the_run(simulator, folder, ending, options):
    pids = folder / "pids"
    program = f"oracle.program=['{simulator}',hang,'{pids}']"
    job = subprocess.Popen(
        [*COMMAND, "oracle=command", program, "x0=[1]", "bounds=[[0,2]]", *options]
    )
    try:
        wait_until(lambda: pids.exists() and len(pids.read_text().split()) == (4 if options else 2))
        job.send_signal(ending)
        assert job.wait(60) == (-ending if ending == signal.SIGKILL else 128 + ending)
    finally:
        job.kill()
    wait_until(lambda: not any(map(is_alive, pids.read_text().split())))


@pytest.mark.parametrize(
    ("text", "count", "after", "numbers"),
    [
        ("step 1\r\n 1.0D-03\r\n\r\n", 1, None, [1e-3]),
        ("1 2 3\nchi2 = .5d+1", 1, None, [5]),
        ("0.123456-101 1.Q2", 2, None, [1.23456e-102, 100]),
        ("f: 1\ng: [2., -3]", 3, None, [1, 2, -3]),
        ("-1.0E+00-2.0E+00-100.5", None, None, [-1, -2, -100.5]),
        ("steps: 40\n1, 2\n2*0.5", None, None, [1, 2, 0.5, 0.5]),
        ("n = 2\nr( 9) = 1\nr(10) = 2", None, None, [1, 2]),
        ("-nan(ind) 1.#INF Infinity", 3, None, [np.nan] * 3),
        ("SSR 9\nSSR 4 \nCPU time: 3.2", 1, "SSR", [4]),
        ("r: 1 2\n 3\nCPU time: 3.2", None, "r:", [1, 2, 3]),
    ],
)
def test_spellings(text, count, after, numbers):
    assert np.array_equal(read_numbers(text, count, after), numbers, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "count"),
    [("1.5\ndone in 3 s", 1), ("1,5", 1), ("1\nended 12:30:59", 1), ("r: 1 2\n3", None), ("2", 3)],
)
def test_what_is_in_doubt_is_not_read(text, count):
    with pytest.raises(Unreadable):
        read_numbers(text, count, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"program": None}, "oracle.program is missing"),
        ({"program": "./nothing"}, "not found"),
        ({"program": "sim.c"}, "not executable"),
        ({"program": "echo {{kk}}"}, "did you mean 'k'|choose from a, k"),
        ({"program": "echo {{k:d}}"}, "needs a format"),
        ({"template": "missing.in"}, "does not exist"),
        ({"template": "sim.c"}, "no placeholder"),
        ({"output": "../out"}, "own folder"),
        ({"returns": "hessian"}, "oracle.returns must be"),
    ],
)
def test_refusals(simulator, options, message):
    with pytest.raises(lt.UsageError, match=message):
        lt.minimize(oracle("command", **{"program": simulator} | options), START)


def test_residuals_that_are_cut_short_or_taken_for_a_value(script, tmp_path):
    text = """
x = float(sys.argv[1])
print(*[x**3 - 1, 0.1, 0.1][: 3 if x < 1.05 else 2], sep="\\n")
"""
    result = lt.minimize(script(text, returns="residuals"), [0.6], first_step=1)
    assert result.success and result.nfailed
    assert "3 residuals at first, and now 2" in (points(tmp_path)[0] / "failure.json").read_text()
    with pytest.warns(RuntimeWarning, match="oracle.returns=residuals"):
        lt.minimize(script(text), [0.6], max_calls=1)


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("\N{MINUS SIGN}1.5\n2.5e\N{MINUS SIGN}1", [-1.5, 0.25]),
        (" [1] 2.5 3.5\n[3] 4.5", [2.5, 3.5, 4.5]),
        ("[0] 2.5\n[1] 3.5\n[2] 4.5", [2.5, 3.5, 4.5]),
        ("2024-05-01\narray([1.5, 2.5,\n 3.5])", [1.5, 2.5, 3.5]),
        ("r1,r2\n1.5,2.5", [1.5, 2.5]),
        ("[1] 2.5\n[1] 3.5", [2.5, 3.5]),
        ("     [,1]\n[1,]  1.5\n[2,]  2.5", [1.5, 2.5]),
        ("r =\n\n   1.0e+03 *\n\n    1.5\n    2.5\n", [1500, 2500]),
        ("1.0e-01 *\nColumns 1 through 2\n 5.0 10.0\nColumn 3\n 20.0", [0.5, 1, 2]),
        ("NA\n2.5 *****\nnull", [np.nan, 2.5, np.nan, np.nan]),
        ("0.1\n0.2\nResiduals:\n1.5\n2.5", [1.5, 2.5]),
        ("1 0.1 7\n2 0.2 7\ndone\n1.5\n2.5", [1.5, 2.5]),
        ("1,2.5\n3,4", [1, 2.5, 3, 4]),
    ],
)
def test_vectors_are_read_as_meant(text, numbers):
    assert np.array_equal(read_numbers(text, None, None), numbers, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "after", "cause"),
    [
        ("1.5\n2.5\nnote: stiff\nat t near 3 s\n3.5", None, "'at t near 3 s' stands between"),
        ("1.5\nwarning: 7\n3.5", None, "'warning: 7' stands between"),
        ("1.5 2.5\nnote\n3.5", None, "'note' stands between"),
        ("r\n1.5\nnote\n3.5", "r", "'note' stands between"),
        ("1.5\n2.5\nelapsed: 3.2", None, "'elapsed: 3.2' may be the result, or a remark"),
        ("*****\n3.5", None, r"'\*+' is next to the result"),
        ("[1.5 2.5 ... 7.5\n 8.5]", None, "7.5' is next to the result"),
        ("1,25\n-3,5", None, "'1,25' seems to have a decimal comma"),
        ("1.5\nWarning message:\n3.5", None, "'Warning message:' stands between"),
        ("1.0e+03 *\nWarning: stiff\n1.5 2.5", None, "stands between"),
        ("[1] 0.5\n[1] 2.5 3.5\n[3] 4.5", None, "not one whole vector"),
        ("1 2 3\n1.5 2.5 3.5", None, "numbered"),
        ("t=0.5: [1,5, 2,5]", None, "decimal comma"),
        ("1,234.5", None, "decimal comma"),
        ("1,25e-3; 4", None, "decimal comma"),
        ("1 0.5\n2 0.7\n3 0.1", None, "numbered"),
    ],
)
def test_a_doubtful_vector_is_refused_with_its_line(text, after, cause):
    with pytest.raises(Unreadable, match=cause):
        read_numbers(text, None, after)


def test_the_count_settles_a_doubt_and_the_first_answer_is_shown(script, capsys):
    text = "print(7, 'steps taken', 1.5, 2.5, sep='\\n')"
    with pytest.raises(lt.UsageError, match=r"oracle\.count"):
        lt.least_squares(script(text, returns="residuals"), [1])
    with pytest.raises(lt.UsageError, match="has 2 numbers, not 3, next to 'steps taken'"):
        lt.least_squares(script(text, returns="residuals", count=3), [1])
    fit = lt.least_squares(script(text, returns="residuals", count=2), [1], max_calls=2)
    assert fit.fun.tolist() == [1.5, 2.5]
    assert capsys.readouterr().err.count("2 residuals [1.5 2.5]") == 1


def test_a_short_first_answer_spoils_no_other_start(script):
    text = "x = float(sys.argv[1]); print(*[x - 0.5, x - 0.7, x - 3][: 2 if x < 1 else 3])"
    problem = script(text, returns="residuals")
    fit = lt.least_squares(problem, [0.5], bounds=(0, 9), starts=3)
    assert fit.starts[0].cost < fit.cost and fit.success and fit.x == pytest.approx([1.4])


def test_argparse_takes_the_arguments_and_pwd_is_the_folder(script):
    text = """
import argparse
parser = argparse.ArgumentParser()
parser.add_argument("--x", type=float)
assert os.path.samefile(os.environ["PWD"], ".")
print(parser.parse_args().x)
"""
    assert lt.minimize(script(text, "--x", "{{x}}"), [-1.25e-30], max_calls=1).fun == -1.25e-30


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("after", [None, "RESULT"])
def test_a_long_log_is_read_in_little_memory(tmp_path, after, encoding):
    numbers = [i / 8 for i in range(40_000)]  # more than the first part that is read
    log = "step done\n" * 3_000_000
    result = "RESULT\n" + "".join(f"{number}\n" for number in numbers)
    (tmp_path / "out").write_text(log + result + (log if after else "\n" * 5_000_000), encoding)
    tracemalloc.start()
    found = read_output(tmp_path / "out", after, lambda text: read_numbers(text, None, after))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == numbers and peak < len(log)
