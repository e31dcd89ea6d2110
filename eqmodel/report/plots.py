"""Draws charts with matplotlib."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates
from matplotlib.figure import Figure

from eqmodel.record import Chart, Curve
from eqmodel.report.wording import text

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333", "#8c8c8c")
_DASHES = ("-", "--", ":", "-.")
_SIZE = (5.6, 3.4)
_MOST_TICKS = 24
_MOST_IN_LEGEND = 16
_MOST_VECTOR_POINTS = 3000
_STYLE: Any = {
    # A dollar sign in a user's text is a dollar sign.
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "svg.hashsalt": "eqmodel",
}


def figure(charts: Sequence[Chart]) -> Figure:
    """One figure that pyplot knows, with the charts in two columns."""
    from matplotlib import pyplot

    columns, rows = min(len(charts), 2), (len(charts) + 1) // 2
    with mpl.rc_context(_STYLE):
        made = pyplot.figure(figsize=(_SIZE[0] * columns, _SIZE[1] * rows), layout="constrained")
        for index, chart in enumerate(charts, start=1):
            _draw(made.add_subplot(rows, columns, index), chart)
    return made


def svg(chart: Chart) -> bytes:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # A script that the font lacks, or a very long label, spoils a picture but not the run.
        warnings.simplefilter("ignore", UserWarning)
        made, file = Figure(figsize=_SIZE, layout="constrained"), io.BytesIO()
        _draw(made.add_subplot(), chart)
        made.savefig(file, format="svg", dpi=180, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return file.getvalue()


def _draw(axes: Any, chart: Chart) -> None:
    labels = list(dict.fromkeys(curve.label for curve in chart.curves))
    bars = [curve for curve in chart.curves if curve.style == "bars"]
    named = [curve for curve in chart.curves if curve in bars or any(isinstance(x, str) for x in curve.x)]
    places = {x: place for place, x in enumerate(dict.fromkeys(x for curve in named for x in curve.x))}
    handles: dict[str, list[Any]] = {}
    for curve in chart.curves:
        x = np.array([places[x] for x in curve.x] if curve in named else curve.x, dtype=float)
        x += dates.date2num(datetime.fromisoformat(chart.date)) if chart.date else 0
        y, number = np.array(curve.y, dtype=float), labels.index(curve.label)
        colour = _COLOURS[number % len(_COLOURS)]
        if curve in bars:
            width = 0.8 / len(bars)
            drawn = axes.bar(x + width * (bars.index(curve) + 0.5) - 0.4, y, width, color=colour)
        else:
            (drawn,) = axes.plot(x, y, **{"color": colour, **_look(curve, number)})
        handles.setdefault(_short(curve.label), []).append(drawn)
    slant: dict[str, Any] = {}
    if places:
        ticks = list(places.items())[:: -(-len(places) // _MOST_TICKS)]
        names = [_short(name) for name, _ in ticks]
        slant = {"rotation": 35, "ha": "right"} if len(names) * (max(map(len, names)) + 1) > 64 else {}
        axes.set_xticks([place for _, place in ticks], names, **slant)
    if chart.date:
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=4, maxticks=9))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, usetex=False))
    axes.grid(axis="y" if places else "both")
    axes.set_title(textwrap.fill(text(chart.title), 60, max_lines=2))
    axes.set(xlabel="" if chart.date else _short(chart.x_label, 70), ylabel=_short(chart.y_label, 45))
    handles.pop("", None)
    if 1 < len(handles) <= _MOST_IN_LEGEND or (len(handles) == 1 and not bars):
        columns = max(1, min(5, 70 // (8 + max(map(len, handles)))))
        below = axes.transAxes + mpl.transforms.ScaledTranslation(0, -0.42, axes.figure.dpi_scale_trans)
        where = {} if slant else {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        axes.legend([tuple(group) for group in handles.values()], list(handles), ncols=1 if slant else columns, **where)


def _look(curve: Curve, number: int) -> dict[str, Any]:
    if curve.style == "points":
        many = len(curve.x) > _MOST_VECTOR_POINTS
        return {"linestyle": "", "marker": "o", "markersize": 2 if len(curve.x) > 200 else 4, "rasterized": many}
    if curve.style == "limit":
        return {"linestyle": _DASHES[1 + number % 3], "linewidth": 1, "color": "#b00020"}
    dashes = _DASHES[(curve.style == "dashes") or number // len(_COLOURS) % len(_DASHES)]
    return {"linestyle": dashes, "linewidth": 1.3, "drawstyle": "steps-post" if curve.style == "steps" else "default"}


def _short(label: Any, length: int = 40) -> str:
    label = text(label)
    return label if len(label) <= length else label[: length - 3] + "..."
