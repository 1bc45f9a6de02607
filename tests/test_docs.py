"""The examples in the manual and in docstrings run, and the manual's links lead somewhere."""

import doctest
import importlib
import re

import pytest
from support import RELEASES, ROOT, examples, run_examples

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Examples that have not changed since a release are run by tests/release.
RELEASED = [examples(page) for release in RELEASES for page in release.glob("manual/*.md")]
WITH_NEW_EXAMPLES = [page for page in PAGES if examples(page) not in ([], *RELEASED)]


@pytest.mark.parametrize("page", WITH_NEW_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_of_a_page(page, folder, command):
    run_examples(page, folder, command)


@pytest.mark.parametrize(
    "name",
    [
        "_api.ask_tell",
        "_api.minimize",
        "_api.least_squares",
        "_api.curve_fit",
        "_api.scipy",
        "_plugins.registry",
        "testing",
    ],
)
def test_the_examples_of_a_docstring(name):
    results = doctest.testmod(importlib.import_module(f"lazytaylor.{name}"))
    assert results.attempted and not results.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page(page):
    for path, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
