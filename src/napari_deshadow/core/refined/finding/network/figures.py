"""Give back the lit part of a dark figure that the shadow's edge crosses.

The network can take that part for more shadow. But the edge runs on through the figure, with the
same step as elsewhere, and no lit ground nearby would look like the part if it were in shadow.
"""

import cv2
import numpy as np

from ....inputs.strokes import evenly
from ....numerics.affinity import density
from ....numerics.boundary import Boundary, trace_boundary
from ....numerics.morphology import grow, label_regions, shrink
from ....numerics.resampling import look_up
from ....types import Array
from .cues import COLOUR_WIDTH, REACH, View
from .reading import Answer

PROBES = np.array([-2.5, 2.5], np.float32)  # across an edge
MIN_STEP = 0.3  # log units; a fainter one tells nothing
DEPTH, RING = 30, 10  # how far into the shadow, and how far from it, colours are taken
EXAMPLES, ALIKE = 128, 2.0  # the least sum of likenesses that explains a colour
MIN_AREA, MIN_CUT, FRINGE, MAX_PARTS = 12, 8, 3, 6
STEP_TOLERANCE = 0.3  # of the step


def _steps(logs: Array, edge: Boundary) -> Array:
    """(N, 3): how much brighter, and otherwise tinted, it is outside each point than inside."""
    places = edge.positions(PROBES)
    return np.column_stack([np.diff(look_up(plane, *places))[:, 0] for plane in logs])


def _unexplained(view: View, inner: Array, ring: Array, step: Array) -> Array:
    """Those inner pixels that, once relit, would be like none of the lit ring."""
    own = view.features[:, np.flatnonzero(inner)]
    own[:3] += step[:, None]
    examples = view.features[:, evenly(np.flatnonzero(ring), EXAMPLES)]
    found = np.zeros_like(inner)
    found[inner] = density(own, examples, 0, 1, COLOUR_WIDTH, REACH) < ALIKE
    return found


def _is_lit(view: View, found: Array, part: Array, step: Array) -> bool:
    """Whether the shadow's step lies along the cut that would take a part off what was found."""
    cut = trace_boundary(found & ~part, np.ones_like(found), 1)
    cut = cut.select(look_up(part.astype(np.float32), *cut.positions(PROBES[1:]))[:, 0] > 0.5)
    if len(cut.points) < MIN_CUT:
        return False
    off = np.linalg.norm(_steps(view.logs, cut) - step, axis=1)
    return bool(np.median(off) < STEP_TOLERANCE * step[0])


def without_figures(view: View, marked: Array, answer: Answer) -> Answer:
    """The answer, less such parts. One that a shadow stroke has ``marked`` stays."""
    found = answer.odds > 0
    edge, lit = trace_boundary(found, np.ones_like(found)), shrink(~found, 2)
    if not len(edge.points) or (step := np.median(_steps(view.logs, edge), axis=0))[0] < MIN_STEP:
        return answer
    inner, light = shrink(found, 1) & grow(lit, DEPTH), view.logs[0]
    strange = _unexplained(view, inner, lit & grow(found, RING), step)
    # The shaded part of the figure may be as strange, but it is a step darker.
    rise = cv2.morphologyEx(light, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
    labels, areas = label_regions(strange & (rise < step[0] / 2))
    taken, umbra = np.zeros_like(found), grow(shrink(inner & ~strange, 1), 2)
    for label in np.argsort(-areas)[: min(np.count_nonzero(areas >= MIN_AREA), MAX_PARTS)]:
        core = labels == label
        part = grow(core, FRINGE) & (light > np.median(light[core]) - step[0] / 2)
        part &= grow(core, 1) | ~umbra
        if (part & ~found).any() and not (part & marked).any() and _is_lit(view, found, part, step):
            taken |= part
    if not taken.any():
        return answer
    return Answer(np.where(taken, -np.abs(answer.odds) - 1, answer.odds), answer.matte * ~taken)
