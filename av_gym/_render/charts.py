"""One look for all charts. Uses no pyplot, so it needs no display and leaves the user's figures alone."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from av_gym._files import PathLike, replacing
from av_gym._render.palette import FAINT, SERIES

_MARKERS = "osD^vP*Xp<>"


def new_figure(
    rows: int = 1, cols: int = 1, size: tuple[float, float] = (6.4, 4), **shared: Any
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    panels = list(figure.subplots(rows, cols, squeeze=False, **shared).ravel())
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color=FAINT)
        axes.set_axisbelow(True)
    return figure, panels


def series_style(index: int) -> dict[str, Any]:
    """Marker and dashes differ too, so that no series is told apart by colour alone."""
    return {
        "color": SERIES[index % len(SERIES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
        "linestyle": ("-", "--", ":")[index // len(SERIES) % 3],
    }


def plain(text: object) -> str:
    """Users' text as a label: Matplotlib reads dollar signs as formulas and skips a leading underscore."""
    return str(text).replace("$", r"\$").replace("_", " _", 1 if str(text).startswith("_") else 0)


def save_figure(figure: Figure, path: PathLike) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format="png", metadata={"Software": None})
