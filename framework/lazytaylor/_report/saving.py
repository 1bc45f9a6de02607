"""This module turns figures into PDF and SVG, at the least cost."""

import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from pypdf import PageObject, PdfReader, PdfWriter
from pypdf.generic import DictionaryObject, NameObject


def as_pdfs(figures: Iterable[Figure]) -> Iterator[bytes]:
    """Yield a PDF for each figure.

    They are cut from one document, because embedding a font takes longer than drawing a figure.
    """
    whole = io.BytesIO()
    with PdfPages(whole) as document:
        for figure in figures:
            document.savefig(figure)
    for page in PdfReader(whole).pages if whole.tell() else ():
        _drop_unused_objects(page)
        content, writer = io.BytesIO(), PdfWriter()
        writer.add_page(page)
        writer.write(content)
        yield content.getvalue()


def as_svg(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="svg")
    return content.getvalue()


def _drop_unused_objects(page: PageObject) -> None:
    """All pages share one table of markers and images, which each file would have in full."""
    whole: Any = page
    used = {name.decode() for name in re.findall(rb"(/\w+)\s+Do", whole["/Contents"].get_data())}
    objects = {key: ref for key, ref in whole["/Resources"]["/XObject"].items() if key in used}
    resources = {**whole["/Resources"], NameObject("/XObject"): DictionaryObject(objects)}
    page[NameObject("/Resources")] = DictionaryObject(resources)
