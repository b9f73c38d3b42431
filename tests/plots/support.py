from matplotlib.text import Text


def texts(figure):
    """All that a figure says, on one line."""
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))
