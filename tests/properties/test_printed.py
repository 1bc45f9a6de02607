"""A program's result is read back exactly, in each form that docs/programs.md lists."""

import json
import math
from contextlib import suppress
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lazytaylor_plugins.oracles.printed import Unreadable, read_json, read_numbers

many = settings(max_examples=100)


def fortran(number):
    """Fortran drops the letter of an exponent that has three digits."""
    digits, power = f"{number:.16e}".split("e")
    return digits + "D" * (len(power) < 4) + power


FORMS = [repr, fortran, "{:.16E}".format, "{:+.17g}".format, lambda x: f"{Decimal(repr(x)):f}"]
LOG = ["simulator 2.1, starting", "step 3 of 10 done", "12:30:05", "warning: stiff", "{ mesh"]
finite = st.floats(allow_nan=False, allow_infinity=False)
results = st.lists(finite, min_size=1, max_size=6)
logs = st.lists(st.sampled_from(LOG), max_size=3)
line_ends = st.sampled_from(["\n", "\r\n"])


@st.composite
def printouts(draw):
    """Return some numbers, and lines that show them."""
    rows = draw(st.lists(results, min_size=1, max_size=3))
    form, gap = draw(st.sampled_from(FORMS)), draw(st.sampled_from([" ", ",", ", ", ";", "\t"]))
    layout = draw(st.sampled_from(["{}", "  {} ", "[{}]", "({})", "r({i}) = {}", "result: {}"]))
    lines = [layout.format(gap.join(map(form, row)), i=i) for i, row in enumerate(rows, 9)]
    return [number for row in rows for number in row], lines


@many
@given(printouts(), logs, line_ends, st.booleans(), st.integers(0, 2))
def test_the_last_lines_are_read_below_any_log(printout, log, end, is_counted, blank):
    numbers, lines = printout
    text = end.join(log + lines) + end * blank
    assert read_numbers(text, len(numbers) if is_counted else None, None) == numbers


@many
@given(printouts(), printouts(), logs, line_ends, st.booleans())
def test_the_result_follows_the_last_marker(earlier, printout, log, end, is_counted):
    numbers, lines = printout
    text = end.join(["SSR", *earlier[1], "SSR", *lines, *log])
    assert read_numbers(text, len(numbers) if is_counted else None, "SSR") == numbers


@many
@given(st.lists(st.tuples(st.integers(1, 20), finite), min_size=1, max_size=4))
def test_repeat_counts_are_expanded(groups):
    text = ", ".join(f"{times}*{fortran(number)}" for times, number in groups)
    assert read_numbers(text, None, None) == [x for times, x in groups for _ in range(times)]


@many
@given(results, st.sampled_from(["nan", "NaN", "-nan(ind)", "Infinity", "-inf", "1.#INF"]))
def test_an_entry_that_is_not_finite_keeps_its_place(numbers, word):
    first, *rest = read_numbers(" ".join([word, *map(repr, numbers)]), None, None)
    assert not math.isfinite(first) and rest == numbers


@many
@given(printouts(), logs)
def test_too_few_numbers_are_refused(printout, log):
    numbers, lines = printout
    with pytest.raises(Unreadable, match=f"has {len(numbers)} numbers"):
        read_numbers("\n".join(log + lines), len(numbers) + 1, None)


@many
@given(printouts(), st.sampled_from(LOG))
def test_a_result_is_not_sought_above_the_last_line(printout, last):
    with pytest.raises(Unreadable, match="not a line of numbers"):
        read_numbers("\n".join([*printout[1], last]), None, None)


@many
@given(finite, results, logs, st.sampled_from([None, 0, 2]), line_ends)
def test_a_json_object_at_the_end_is_read(value, gradient, log, indent, end):
    result = {"value": value, "gradient": {f"k{i}": entry for i, entry in enumerate(gradient)}}
    lines = ['{"value": 1}', *log, *json.dumps(result, indent=indent).splitlines(), ""]
    assert read_json(end.join(lines)) == result
    assert read_json(end.join([*lines, "done"])) is None


@settings(max_examples=300)
@given(st.text("0123456789.eD+-*=:,;[]{}# \n\rnaif", max_size=12), st.none() | st.integers(1, 3))
def test_any_text_gives_numbers_or_is_refused(text, count):
    with suppress(Unreadable):
        numbers = read_numbers(text, count, None)
        assert numbers and len(numbers) == (count or len(numbers))
