"""Show a figure with its caption and alt text, in a notebook or in the rendered book."""

import base64
import html
import io
import os
import re

import matplotlib.pyplot as plt
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

_DPI = 110


def building_book() -> bool:
    """Tell whether this kernel runs for the rendered book, which has no kernel behind it."""
    return os.environ.get("AGGCORE_STATIC_PAGE") == "1"


def to_png(figure: Figure) -> bytes:
    """Render a figure and close it."""
    buffer = io.BytesIO()
    plt.close(figure)
    figure.set_dpi(_DPI)
    # savefig would draw the figure twice, which a slider's user feels.
    FigureCanvasAgg(figure).print_png(buffer, metadata={"Software": None})
    return buffer.getvalue()


def html_image(png: bytes, alt: str, *, hidden: bool = False) -> str:
    """Embed an image in an HTML tag."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img src="{source}" alt="{html.escape(alt)}"{" hidden" * hidden}>'


def publish_static(body: str, caption: str) -> None:
    """Display images in an HTML figure, for the book. ``$...$`` in the caption is mathematics."""
    text = re.sub(r"\$(.+?)\$", r'<span class="math">\\(\1\\)</span>', html.escape(caption))
    page = f'<figure class="aggcore-figure">{body}<figcaption>{text}</figcaption></figure>'
    _display({"text/html": page})


def publish(bundle: dict[str, object], alt: str, caption: str, **notes: str) -> None:
    """Display an image bundle in a notebook, and its caption under it."""
    # nbval compares these two texts, so a number quoted in them is regression-checked.
    _display(bundle | {"text/plain": alt}, {"image/png": {"alt": alt, **notes}})
    _display({"text/markdown": caption, "text/plain": caption})


def _display(bundle: dict[str, object], metadata: dict[str, object] | None = None) -> None:
    from IPython.display import display

    display(bundle, metadata=metadata, raw=True)


def show(figure: Figure, *, caption: str, alt: str) -> None:
    """Display a figure with a caption, and close it.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        The figure to display.
    caption : str
        What to take from it: plain text, with ``$...$`` for mathematics.
    alt : str
        What it looks like, for a reader who cannot see it.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from aggcore.display import show
    >>> fig, ax = plt.subplots()
    >>> show(fig, caption="Nothing yet.", alt="Empty axes.")
    {...'text/plain': 'Nothing yet.'}
    """
    png = to_png(figure)
    if building_book():
        publish_static(html_image(png, alt), caption)
    else:
        publish({"image/png": base64.b64encode(png).decode()}, alt, caption)
