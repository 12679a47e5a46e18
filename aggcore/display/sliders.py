"""One drawing function, two sliders: live in a notebook, precomputed in a static page."""

import base64
import html
from collections.abc import Callable, Iterable
from typing import Any

from matplotlib.figure import Figure

from ..errors import ModelError
from ..results import format_value
from .figures import building_book, html_image, publish, publish_static, to_png

_ON_INPUT = (
    "const f=this.closest('figure'),i=+this.value,t=f.querySelectorAll('option')[i].label;"
    "f.querySelectorAll('img').forEach((m,j)=>m.hidden=j!==i);"
    "f.querySelector('output').textContent=t;this.setAttribute('aria-valuetext',t)"
)


class Slider:
    """A drawing function and the values it is drawn at."""

    def __init__(
        self,
        draw: Callable[[Any], Figure],
        values: Iterable[object],
        label: str,
        start: object,
    ) -> None:
        self.draw, self.values, self.label = draw, list(values), label
        self.texts = [format_value(value) for value in self.values]
        if len(self.texts) < 2 or len(set(self.texts)) < len(self.texts):
            raise ModelError(
                f"values must be two or more distinct values, not {self.texts}."
            )
        if start is not None and format_value(start) not in self.texts:
            raise ModelError(f"start is {start!r}. Choose one of the values {self.texts}.")
        self.start = 0 if start is None else self.texts.index(format_value(start))

    def frame(self, index: int) -> bytes:
        """Draw the figure at one position of the slider."""
        figure = self.draw(self.values[index])
        if not isinstance(figure, Figure):
            raise ModelError(f"draw returned {figure!r}. End it with `return fig`.")
        return to_png(figure)

    def static(self, alt: str) -> str:
        """Write every frame, behind a plain range input that needs no kernel or network."""
        label, now = html.escape(self.label), html.escape(self.texts[self.start])
        options = "".join(f'<option label="{html.escape(t)}"></option>' for t in self.texts)
        frames = "".join(
            html_image(self.frame(i), f"{alt} ({self.label}: {t})", hidden=i != self.start)
            for i, t in enumerate(self.texts)
        )
        return (
            f'<div class="aggcore-slider"><label>{label} <input type="range" min="0" '
            f'max="{len(self.texts) - 1}" value="{self.start}" aria-valuetext="{now}" '
            f'autocomplete="off" oninput="{_ON_INPUT}"></label><output>{now}</output>'
            f"<datalist>{options}</datalist></div>{frames}"
        )

    def live(self) -> Any:
        """Build a widget that calls the drawing function whenever the slider moves."""
        try:
            import ipywidgets
        except ImportError as error:
            raise ImportError("A live slider needs `pip install ipywidgets`.") from error

        control = ipywidgets.SelectionSlider(
            options=self.texts,
            index=self.start,
            description=self.label,
            continuous_update=False,
            style={"description_width": "initial"},
            layout={"width": "36em", "max_width": "95%"},
        )
        image = ipywidgets.Image(
            value=self.frame(self.start), layout={"max_width": "704px"}
        )
        problem = ipywidgets.Label()

        def redraw(change: Any) -> None:
            # An exception in a callback goes to a log that nobody sees, and would leave
            # the old figure standing under the new value.
            try:
                image.value, problem.value = self.frame(change["new"]), ""
            except Exception as error:
                image.value, problem.value = b"", f"{type(error).__name__}: {error}"

        control.observe(redraw, names="index")
        return ipywidgets.VBox([control, image, problem])


def slider(
    draw: Callable[[Any], Figure],
    values: Iterable[object],
    *,
    label: str,
    caption: str,
    alt: str,
    start: object = None,
) -> None:
    """Display a figure that follows a slider.

    In a notebook each move calls `draw`. In the rendered book every frame is drawn
    beforehand, so keep to about ten values. A viewer without widgets shows the first frame.

    Parameters
    ----------
    draw : callable
        Takes one value and returns a new matplotlib figure.
    values : iterable
        The positions of the slider.
    label : str
        Plain text beside the slider.
    caption, alt : str
        As in `show`.
    start : optional
        The value shown first, by default the first of `values`.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> from aggcore.display import slider
    >>> def draw(k):
    ...     fig, ax = plt.subplots()
    ...     ax.plot([0.5 ** (k * n) for n in range(5)])
    ...     return fig
    >>> slider(draw, [1, 2, 4], label="k", caption="Decay.", alt="A falling curve.")
    {...'text/plain': 'Decay.'}
    """
    frames = Slider(draw, values, label, start)
    if building_book():
        publish_static(frames.static(alt), caption)
        return
    widget = frames.live()
    still = base64.b64encode(widget.children[1].value).decode()
    position = f"{label}: {frames.texts[frames.start]}"  # A printed still frame states it.
    publish(
        widget._repr_mimebundle_() | {"image/png": still}, alt, caption, slider=position
    )
