"""Limits with the room that the verifier gives them, where a design needs it."""

from dataclasses import replace

import numpy as np

from ..common.arrays import Floats
from .limits import Limits
from .problem import Problem
from .verify import FLOW_TOLERANCE, HEAD_TOLERANCE

_SHARE = 0.9
"""Of the verifier's tolerances. The rest is for rounding errors."""


def with_room(problem: Problem) -> Limits:
    """Widen each limit that the network only just keeps without valves, within the tolerances.

    A head beside a tank hardly moves. With no room at all, it would hold back others by metres.
    """
    limits, head, flow = problem.limits, problem.baseline.head, problem.baseline.flow
    return replace(
        limits,
        head_min=_lowered(limits.head_min, limits.head_max, head, HEAD_TOLERANCE),
        flow_min=_lowered(limits.flow_min, limits.flow_max, flow, FLOW_TOLERANCE),
        flow_max=-_lowered(-limits.flow_max, -limits.flow_min, -flow, FLOW_TOLERANCE),
    )


def _lowered(least: Floats, most: Floats, without_valves: Floats, tolerance: float) -> Floats:
    """Equal limits are a device's, and stay as they are."""
    room = _SHARE * tolerance * (least < most)
    return np.clip(without_valves - room, least - room, least)
