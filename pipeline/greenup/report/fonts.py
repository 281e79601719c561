"""Fonts for titles and names in scripts that matplotlib's own font lacks."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSING_GLYPH = r"Glyph (\d+) .*missing from|Matplotlib currently does not support"


@contextmanager
def missing_characters() -> Iterator[set[int]]:
    """Yields a set, which afterwards has the code points that could not be drawn."""
    missing: set[int] = set()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", MISSING_GLYPH)
        yield missing
    for warning in caught:
        if not (found := re.match(MISSING_GLYPH, str(warning.message))):
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
        elif found[1]:
            missing.add(int(found[1]))


@contextmanager
def embedding_outlines_only() -> Iterator[None]:
    """A PDF's text is laid out already, and trimming the fonts' rules for that is slow."""
    from fontTools import subset

    load = subset.load_font  # matplotlib passes on no options

    def load_outlines(*arguments: Any, **options: Any) -> Any:
        font = load(*arguments, **options)
        for table in {"GDEF", "GPOS", "GSUB", "MATH", "kern"}.intersection(font.keys()):
            del font[table]
        return font

    subset.load_font = load_outlines
    try:
        yield
    finally:
        subset.load_font = load


def find_fonts_for(missing: set[int], figure: Figure) -> bool:
    """Let the figure's texts fall back on installed fonts that have these, if there are any."""
    from matplotlib import font_manager
    from matplotlib.text import Text

    _add_new_fonts()
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name))
    has = {font.name: _drawn_by(font.fname, missing) for font in fonts}
    families, lacking = [], set(missing)
    while lacking & has[best := max(has, key=lambda name: len(has[name] & lacking))]:
        families.append(best)
        lacking -= has[best]
    if families:
        # It would say of each font without a bold face that it takes the regular one.
        logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
        for text in figure.findobj(Text):
            text.set_fontfamily([*text.get_fontfamily(), *families])
    return bool(families)


@cache
def _add_new_fonts() -> None:
    """Matplotlib lists the fonts once, and never sees those that are installed later."""
    from matplotlib import font_manager

    known = {font.fname for font in font_manager.fontManager.ttflist}
    for path in sorted(set(font_manager.findSystemFonts()) - known):
        with suppress(OSError, RuntimeError, ValueError):  # such as a font of bitmaps
            font_manager.fontManager.addfont(path)


def _drawn_by(path: str, characters: set[int]) -> set[int]:
    from matplotlib.ft2font import FT2Font

    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return set()
    if "lastresort" in font.family_name.lower().replace(" ", ""):  # it has a box for everything
        return set()
    return {code for code in characters if font.get_char_index(code)}
