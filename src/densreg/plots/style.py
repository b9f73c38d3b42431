"""The look that all figures share, and how they are saved."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from cycler import cycler
from matplotlib.figure import Figure

COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#000000", "#7A5C00", "#56B4E9"]
"""Okabe and Ito's colour-blind-safe palette, with brown for its yellow and its second blue last."""
INK = "#222222"
GREY = "#8A8A8A"
PAGE_WIDTH = 7.0
"""Inches: the text width of a journal's page."""

_SETTINGS: dict[Any, Any] = {
    "axes.edgecolor": INK,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.06,
    "figure.figsize": (PAGE_WIDTH, 3.0),
    "figure.titlesize": 9,
    "font.size": 8,
    "grid.color": "#E6E6E6",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "savefig.dpi": 200,
    "text.color": INK,
    "text.parse_math": False,  # a name with two dollar signs is not a formula
    "xtick.color": INK,
    "xtick.major.width": 0.6,
    "ytick.color": INK,
    "ytick.major.width": 0.6,
}
_NO_DATE = {".pdf": {"CreationDate": None}}


@contextmanager
def journal() -> Iterator[None]:
    """Settings for drawing a figure, whatever the user's own matplotlibrc says.

    All text is plain, so write Greek letters as they are, and give a logarithmic axis a
    formatter of plain numbers.
    """
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def save(figure: Figure, *paths: str | os.PathLike[str]) -> None:
    """Write the figure in each path's format. The same PNG or PDF always has the same bytes."""
    with journal():
        for path in paths:
            figure.savefig(path, metadata=_NO_DATE.get(Path(path).suffix.lower()))
