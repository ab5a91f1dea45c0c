"""Kinds of control: which steps share a valve's setting. A new kind is a file, and a line here."""

from .day_night import DayNight
from .kind import Control, Fixed, Hourly

CONTROLS: dict[str, Control] = {"hourly": Hourly(), "day-night": DayNight(), "fixed": Fixed()}
