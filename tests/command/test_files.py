"""Configs and Python files as people save them."""

import sys
import traceback

import pytest

import lazytaylor as lt
from lazytaylor._command.main import main
from lazytaylor._command.yaml_files import read_config

CONFIG = """\
# @package _global_
defaults:
  - override /method: paper
tol: 1e-6
x0: [1, 2]
tracking:
  run_name: Zoë
"""
MODEL = 'UNIT = "µM"\n\n\ndef broken():\n    raise KeyError(UNIT)\n'
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mine.yaml").write_bytes(text.encode(encoding))
    return read_config(tmp_path / "mine.yaml")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CONFIG.replace("\n", "\r\n"), encoding) for encoding in ENCODINGS),
        (CONFIG.replace("\n", "\r"), "utf-8"),
        (CONFIG.replace(" ", "\u00a0"), "utf-8"),
        (CONFIG.replace("\n", "\u202f\n"), "utf-8"),
        ("# My fit\n\n---\n" + CONFIG, "utf-8"),
    ],
)
def test_a_config_reads_as_the_clean_one(tmp_path, text, encoding):
    clean = read(tmp_path, CONFIG)
    assert read(tmp_path, text, encoding) == clean and clean[1] == "_global_"


def test_a_no_break_space_in_a_value_is_the_users_text(tmp_path):
    config, _ = read(tmp_path, "a:\u00a05\u00a0mM\nb: '\u00a0'\nc: >-\n\u00a0\u00a0x\u00a0y\n")
    assert config == {"a": "5\u00a0mM", "b": "\u00a0", "c": "x\u00a0y"}


@pytest.mark.parametrize(
    ("text", "encoding", "said"),
    [
        (CONFIG, "cp1252", "line 7: the byte 0xeb is not UTF-8"),
        (CONFIG.replace("  run", "\trun"), "utf-8", "line 7: found character"),
        (CONFIG + "tol: 1\n", "utf-8", "line 8: found duplicate key tol"),
        (CONFIG.replace("2]", "2"), "utf-8", "begins on line 5"),
        (CONFIG + "\0", "utf-8", "line 8: there is a null byte"),
    ],
)
def test_a_broken_config_is_named_with_its_line(tmp_path, text, encoding, said):
    with pytest.raises(lt.UsageError, match=rf"mine\.yaml, .*{said}"):
        read(tmp_path, text, encoding)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (CONFIG.replace("1e-6", ""), "line 4: tol has no value"),
        (CONFIG.replace("1e-6", "# to do"), "line 4: tol has no value"),
        ("\n", "is empty"),
    ],
)
def test_a_gap_does_not_pass_in_silence(tmp_path, text, said):
    with pytest.warns(RuntimeWarning, match=rf"mine\.yaml,? {said}"):
        read(tmp_path, text)


@pytest.mark.filterwarnings("error")
def test_null_and_an_empty_string_are_no_gaps(tmp_path):
    assert read(tmp_path, "a: null\nb: ''\nc: ~\n")[0] == {"a": None, "b": "", "c": None}


@pytest.mark.parametrize("name", ["mine.YAML", "mine.yml"])
def test_any_spelling_of_the_suffix(tmp_path, monkeypatch, capsys, name):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / name).write_text(CONFIG, encoding="utf-16")
    arguments = ["--config-dir", str(tmp_path), "experiment=mine", "--cfg", "job"]
    monkeypatch.setattr(sys, "argv", ["lazytaylor", *arguments])
    with pytest.raises(SystemExit) as exit_:
        main()
    assert exit_.value.code == 0 and "run_name: Zoë" in capsys.readouterr().out


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_python_file_runs_and_shows_in_tracebacks(tmp_path, encoding):
    (tmp_path / "model.PY").write_text(MODEL, encoding=encoding, newline="\r\n")
    with pytest.raises(KeyError, match="µM") as error:
        lt.load(f"{tmp_path}/model.PY:broken")()
    assert "raise KeyError(UNIT)" in "".join(traceback.format_tb(error.tb))


def test_a_module_may_be_utf_16_too(tmp_path, monkeypatch):
    (tmp_path / "wide_model.py").write_text(MODEL, encoding="utf-16")
    monkeypatch.syspath_prepend(tmp_path)
    assert lt.load("wide_model:UNIT") == "µM"


def test_a_python_file_in_a_code_page_must_declare_it(tmp_path):
    (tmp_path / "model.py").write_text(MODEL, encoding="cp1252")
    with pytest.raises(lt.UsageError, match=r"model\.py, line 1: the byte 0xb5 is not UTF-8"):
        lt.load(f"{tmp_path}/model.py:UNIT")
    (tmp_path / "model.py").write_text("# coding: cp1252\n" + MODEL, encoding="cp1252")
    assert lt.load(f"{tmp_path}/model.py:UNIT") == "µM"
