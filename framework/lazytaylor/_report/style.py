"""This module sets the style of figures. Every run imports it, so it imports matplotlib late."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lazytaylor._core.status import UsageError
from lazytaylor._report.latex import escape

# After Okabe and Ito's for the colour-blind, but with the light ones darker, to print in grey.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#B0578A", "#B87F00", "#3D93C4")
# Their numbers have no common factor, so a pair of dashes and marker comes again only after 45.
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (3, 1, 1, 1, 1, 1)))
_MARKERS = "os^xDv+*<"
_DEFAULTS = {
    "figure.figsize": (3.3, 2.3),  # a column of a two-column paper, in inches
    "font.size": 8,
    "axes.titlesize": "medium",
    "axes.prop_cycle": f"cycler(color={list(_COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "0.5",
    "grid.alpha": 0.25,  # also lightens the black of a style that expects no grid
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.8,
    "lines.markerfacecolor": "none",  # one marker must not hide another
    "legend.frameon": False,
    "legend.handlelength": 3.4,  # a whole period of the dashes on each side of the marker
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
    "pdf.fonttype": 42,  # publishers refuse Type 3
}


@contextmanager
def styled(styles: Sequence[str]) -> Iterator[None]:
    """Apply our defaults, then the user's matplotlibrc, then each of `styles`."""
    import matplotlib
    import matplotlib.style

    own = matplotlib.rc_params_from_file(matplotlib.matplotlib_fname(), use_default_template=False)
    with matplotlib.style.context({k: v for k, v in _DEFAULTS.items() if k not in own}):
        for style in styles:
            try:
                matplotlib.style.use(style)
            except UnicodeError:
                raise UsageError(f"--style {style} is not UTF-8 text") from None
            except (OSError, ImportError, TypeError):  # a name with a dot may be a package's
                if Path(style).suffix or Path(style).name != style:
                    raise UsageError(f"--style {style} is no file that can be read") from None
                known = (name for name in matplotlib.style.available if name[0] != "_")
                raise UsageError.unknown("--style", style, known) from None
        yield


def line_style(index: int) -> dict[str, Any]:
    """Return keywords for ``Axes.plot`` that set curve number `index` apart without colour.

    What the user's ``axes.prop_cycle`` sets takes precedence.
    """
    from matplotlib import rcParams

    cycle = list(rcParams["axes.prop_cycle"])
    ours = {"linestyle": _DASHES[index % len(_DASHES)], "marker": _MARKERS[index % len(_MARKERS)]}
    theirs: dict[str, Any] = cycle[index % len(cycle)]
    return ours | theirs


def literal(text: str) -> str:
    """Return `text` escaped so that matplotlib shows it unchanged.

    matplotlib reads $...$ as mathematics, and with ``text.usetex`` it reads everything as LaTeX.
    """
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return "\n".join(map(escape, text.split("\n")))
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text
