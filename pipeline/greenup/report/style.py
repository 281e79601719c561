"""One look for every figure: colour-blind-safe colours, and users' text kept as text."""

import io
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib as mpl
from matplotlib.figure import Figure

from greenup.report.fonts import MISSING_GLYPH, find_fonts_for, missing_characters

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, RED, SKY, PURPLE = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#56B4E9",
    "#CC79A7",
)
GREY, NO_DATA = "#555555", "#d9d9d9"
WIDTH = 9.0  # inches

METRIC_NAMES = {
    "sos": "Start of season",
    "eos": "End of season",
    "los": "Length of season",
    "integral": "Integral",
}
PREDICTOR_NAMES = {
    "time": "time",
    "temperature": "temperature",
    "precipitation": "precipitation",
    "tx": "maximum temperature",
    "tn": "minimum temperature",
    "nao": "the NAO index",
    "ao": "the AO index",
}
MEAN_UNITS = {"sos": "day of year", "eos": "day of year", "los": "days", "integral": "index × days"}
_PER = {"time": "year", "precipitation": "cm", "nao": "unit", "ao": "unit"}

_LOCK = threading.RLock()  # the settings are global, and a worker may have several threads
_SETTINGS = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a zone may have a dollar sign in its name
    "axes.formatter.useoffset": False,
    "pdf.fonttype": 42,  # journals ask for embedded TrueType
}


def change_units(metric: str) -> str:
    return "% of mean" if metric == "integral" else "days"


def slope_label(metric: str, predictor: str) -> str:
    return f"{change_units(metric)} per {_PER.get(predictor, '°C')}"


@contextmanager
def styled() -> Iterator[None]:
    with _LOCK, mpl.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", MISSING_GLYPH)  # `render` sees to it
        yield


def new_figure(height: float, title: str | None) -> Figure:
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    if title:
        figure.suptitle(textwrap.fill(title, 90), fontweight="bold")
    return figure


def render(figure: Figure, kind: str) -> bytes:
    """The figure as a "png" or "pdf" file that is the same from run to run."""
    with _LOCK, missing_characters() as missing:
        content = _saved(figure, kind)
    if missing and find_fonts_for(missing, figure):
        with _LOCK, missing_characters():
            content = _saved(figure, kind)
    figure.set_layout_engine("none")  # the next format keeps this layout, and need not redo it
    return content


def _saved(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(
        buffer, format=kind, dpi=150, metadata={"CreationDate": None} if kind == "pdf" else None
    )
    return buffer.getvalue()
