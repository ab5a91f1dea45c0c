"""Names in any script: find the system's fonts for them, and never draw an empty box."""

from collections.abc import Iterable
from contextlib import suppress
from functools import cache

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_USUAL = "DejaVu Sans"


@cache
def _characters(path: str) -> frozenset[int]:
    with suppress(RuntimeError, OSError):
        if (font := FT2Font(path)).scalable:
            return frozenset(font.get_charmap())
    return frozenset()


def _of_family(family: str) -> frozenset[int]:
    return _characters(font_manager.findfont(font_manager.FontProperties(family=[family])))


def families_for(texts: Iterable[str]) -> list[str]:
    families = [_USUAL]
    missing = {ord(c) for text in texts for c in text if c.isprintable()} - _of_family(_USUAL)
    paths = font_manager.findSystemFonts() if missing else []
    for path in sorted(paths, key=lambda each: ("Sans" not in each, "Regular" not in each, each)):
        if missing & _characters(path):
            with suppress(RuntimeError, OSError, NotImplementedError):
                font_manager.fontManager.addfont(path)
                families.append(FT2Font(path).family_name)
                missing -= _of_family(families[-1])
    return families


def legible(text: str) -> str:
    """A character that none of the current fonts has is spelt by its code point."""
    if text.isascii():
        return text
    fonts = [_of_family(family) for family in matplotlib.rcParams["font.family"]]
    return "".join(
        c if c.isspace() or any(ord(c) in font for font in fonts) else f"[U+{ord(c):04X}]"
        for c in text
    )
