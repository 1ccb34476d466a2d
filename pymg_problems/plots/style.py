"""What all pictures share: a colour for each kind, and names that stay text."""

import io
import re
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

SHADES = {
    "grid": ("#4a7ab8", "#9dbbe0", "#274b7d", "#c6d8ee"),
    "generator": ("#8a6a55", "#c4a88f", "#54402f", "#e0cfbd", "#7d7d7d", "#b5b5b5"),
    "wind": ("#5cc8e0", "#1d93ad", "#b0e6f2", "#11606f"),
    "renewable": ("#bcc437", "#868d1a", "#dde38a", "#595e0e"),
    "pv": ("#f9c22e", "#ee8f1c", "#fde28a", "#c46a08"),
    "battery": ("#2f9e62", "#8fd6a8", "#17603a", "#c5ebd2"),
    "hydrogen": ("#19b5a5", "#8fe0d7", "#0c6e64"),
    "heat_pump": ("#e0603a", "#f2a98f", "#9c3a1c"),
    "boiler": ("#6b6b6b", "#a8a8a8", "#3d3d3d"),
    "heat_store": ("#d9a066", "#efd3b0", "#a06a2c"),
    "flexible": ("#8e5cc0", "#c7a6e6", "#573083", "#e2d0f3"),
    "shed": ("#ee8fb4", "#c2527f", "#f7c6d9"),
    "spilled": ("#d9d2b6",),
    "fault": ("#d62728",),
}
"""In the order of stacking. The grid lies on the axis, so its peak and its limits can be read."""
_LONGEST_LABEL = 32


class Picture(Figure):
    """Shows in a notebook even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def colour(kind: str, position: int = 0) -> str:
    return SHADES[kind][position % len(SHADES[kind])]


def as_text(label: object, longest: int = _LONGEST_LABEL) -> str:
    """A user's name, cut to a length that fits, which matplotlib will not read as mathematics."""
    text = re.sub(r"[\x00-\x1f\x7f]", " ", str(label))
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def legend_beside(axes: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    axes.legend(
        [handle for handle, _ in entries],
        # The space keeps a name that starts with an underscore from being hidden.
        [f" {as_text(name)}" for _, name in entries],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize=9,
        labelspacing=0.3,
        borderpad=0,
    )
