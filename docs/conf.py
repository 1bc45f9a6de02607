"""Sphinx's settings for `make docs`."""

from pygments.lexers.special import TextLexer

project = "lazytaylor"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "example-plugin"]
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings give the types that matter
autodoc_mock_imports = ["pypesto"]
napoleon_custom_sections = [("Attributes", "params_style")]  # allows several names a line
html_theme = "furo"
html_title = project
html_show_copyright = False


def setup(app):
    app.add_lexer("csv", TextLexer)
