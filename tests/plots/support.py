import re

import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.text import Text

from densreg.plots.style import PAGE_WIDTH


def texts(figure):
    """All that a figure says, on one line."""
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def check_saved_figure(stem):
    """The PNG decodes, is a page wide and has a drawing; the PDF is whole, and of its size."""
    pixels = imread(stem.with_suffix(".png"))[..., :3]
    height, width = np.array(pixels.shape[:2]) / 200  # in inches
    assert width == PAGE_WIDTH
    assert 2 < height < PAGE_WIDTH
    # Empty axes and their labels are grey, so colour shows that each half has data.
    for half in np.array_split(np.ptp(pixels, axis=2) > 0.2, 2, axis=1):
        assert half.any()

    document = stem.with_suffix(".pdf").read_bytes()
    assert document.startswith(b"%PDF")
    assert document.rstrip().endswith(b"%%EOF")
    (page,) = re.findall(rb"/MediaBox \[ 0 0 (\S+) (\S+) \]", document)
    assert [float(points) / 72 for points in page] == pytest.approx([width, height], abs=0.01)
