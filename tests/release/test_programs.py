"""What was written against a release keeps working. Each release has a folder beside this file."""

import json

import pytest
import surface
from support import RELEASES, run_examples

import lazytaylor as lt
from lazytaylor.testing import check

every_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
PAGES = [page for release in RELEASES for page in sorted(release.glob("manual/*.md"))]


def pinned(release, part):
    return json.loads((release / "surface.json").read_text(encoding="utf-8"))[part]


def takes_the_same_calls(old, new):
    """Each argument keeps its place and its default, and new ones are optional.

    A default may become None, which leaves the choice to the method.
    """
    positional = [[name for name, kind, _ in found if "POSITIONAL" in kind] for found in (old, new)]
    defaults = {name: default for name, _, default in new}
    known = [name for name, _, _ in old]
    return (
        positional[1][: len(positional[0])] == positional[0]
        and all(defaults.get(name) in (default, "None") for name, _, default in old)
        and all(name in known or default != "required" for name, default in defaults.items())
    )


@every_release
def test_names_and_signatures(release):
    now = surface.names()
    for name, old in pinned(release, "names").items():
        assert name in now
        if name.endswith(" abstract"):
            assert set(now[name]) <= set(old), name
        elif isinstance(old, list):
            assert takes_the_same_calls(old, now[name]), name
        elif old is not None:
            assert now[name] == old, name


@every_release
@pytest.mark.parametrize("part", ["components", "config_keys"])
def test_what_the_command_takes(release, part, command):
    now = getattr(surface, part)(lambda *arguments: command(*arguments).out)
    assert set(pinned(release, part)) <= set(now)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parents[1].name}-{page.stem}")
def test_the_programs_of_its_manual(page, folder, command):
    run_examples(page, folder, command)


@every_release
def test_its_example_plugin(release, capsys):
    lt.register(release / "example-plugin/lazytaylor_central.py")
    check(lt.component("approximator", "central_fd", stretch=0.5))
    for method in ("paper", "fast"):
        result = lt.minimize("alpha_pinene", method=method, approximator="central_fd")
        assert result.success and result.fun == pytest.approx(19.872167, abs=1e-6)
    assert "calls were probes" in capsys.readouterr().err
