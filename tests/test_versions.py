"""Every range of versions is tested at its lower end."""

import tomllib

from packaging.requirements import Requirement
from packaging.version import Version
from support import ROOT

TOOLS = ("dev", "docs")


def ends(lines, operator):
    found = map(Requirement, lines)
    return {
        (requirement.name.lower(), Version(limit.version))
        for requirement in found
        for limit in requirement.specifier
        if limit.operator == operator
    }


def pinned(pattern):
    paths = (ROOT / ".ci").glob(pattern)
    return ends([line for path in paths for line in path.read_text().split()], "==")


def test_ci_pins_the_lower_end_of_each_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    base = ends(project["dependencies"], ">=")
    assert len(base) == len(project["dependencies"])
    assert base <= pinned("constraints-lowest.txt")
    for extra, lines in project["optional-dependencies"].items():
        assert extra in TOOLS or ends(lines, ">=") <= pinned("constraints*.txt"), extra
