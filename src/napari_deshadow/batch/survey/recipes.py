"""Run the pipeline in one window, and use its result on any finer part of that window."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...core.errors import DeshadowError
from ...core.inputs.photo import Photo, photo_at
from ...core.inputs.strokes import Strokes, kept_apart, strokes_from_mask
from ...core.numerics.boxes import covering, enlarged, overlap, sides, whole, within
from ...core.numerics.morphology import grow, mostly_within
from ...core.pipeline import Pipeline
from ...core.rendering import render
from ...core.result import Stages
from ...core.stages import Detection, Edits, Marks, Relighting
from ...core.types import Array, Box, Progress
from ...io.network import new_pipeline
from ...io.presets import Preset
from .grid import RATIO, THICK
from .look import Look, radii, touching
from .patches import Marking, drawn
from .source import Pixels, Source

RIM = 2  # working pixels about a shadow that a finer window leaves to this one


@dataclass(frozen=True, eq=False)
class View:
    """A window, as the pipeline sees it."""

    box: Box
    """In working pixels."""
    scale: int
    photo: Photo

    @classmethod
    def of(cls, source: Source, box: Box, scale: int, pixels: Pixels, grain: int) -> "View | None":
        """From pixels that are ``grain`` large. None, if too few of them hold data."""
        pixels = pixels.padded(sides(enlarged(box, scale // grain)))
        # What is missing has been set apart, and without a no-data value the copy is quicker.
        plain = replace(source.encoding, nodata=None)
        try:
            photo = photo_at(pixels.values, plain, sides(box), pixels.missing)
        except DeshadowError:
            return None
        return cls(box, scale, replace(photo, encoding=source.encoding_for(pixels)))

    def strokes(self, marking: Marking) -> Strokes:
        """The strokes that lie in it."""
        lit, shadow = (
            drawn(patches, self.box, self.scale, thin=True) & self.photo.valid
            for patches in (marking.lit, marking.shadow)
        )
        return kept_apart(lit, shadow)


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a window's shadows are relit."""

    view: View
    relighting: Relighting
    mask: Array

    def without_pixels(self) -> "Recipe":
        """For keeping: `applied` brings its own."""
        photo = replace(self.view.photo, pixels=np.empty((0, 0, 0)), masked=None)
        return replace(self, view=replace(self.view, photo=photo))

    @property
    def nbytes(self) -> int:
        """About what it holds without pixels."""
        return self.view.photo.bands.nbytes + 2 * self.relighting.scale.nbytes + 2 * self.mask.size

    def claims(self, box: Box, scale: int) -> Array:
        """(h, w): its shadows and their rims, in a box of pixels that are ``scale`` large."""
        factor = self.view.scale // scale
        at = [
            np.arange(span.start, span.stop) // factor - own.start
            for span, own in zip(box, self.view.box, strict=True)
        ]
        return np.asarray(grow(self.mask, RIM)[np.ix_(*at)])

    def applied(self, pixels: Pixels, box: Box, scale: int) -> Pixels:
        """Relight a box of pixels that are ``scale`` large. It starts on a working pixel."""
        factor, photo, old = self.view.scale // scale, self.view.photo, self.relighting
        part = within(covering(box, factor), self.view.box)
        shared = overlap(part, old.box)
        if shared is None or (old.scale[own := within(shared, old.box)] == 1).all():
            return pixels
        offset, shade = (None if it is None else it[own] for it in (old.offset, old.shade))
        relighting = replace(
            old, box=within(shared, part), scale=old.scale[own], offset=offset, shade=shade
        )
        wide = pixels.padded(sides(enlarged(part, factor)))
        bands, valid = (np.ascontiguousarray(it[part]) for it in (photo.bands, photo.valid))
        photo = replace(photo, pixels=wide.values, masked=wide.missing, bands=bands, valid=valid)
        relit = np.atleast_3d(render(photo, relighting))
        return Pixels(relit[whole(pixels.values.shape)], pixels.missing)


@dataclass(frozen=True, eq=False)
class Finder:
    """Finds and measures the shadows of any window, by what was marked and learned."""

    preset: Preset
    marking: Marking
    look: Look

    def may_be_thick(self, view: View, bright: float, radius: float) -> bool:
        """Whether a window may hold a shadow with room for a disc of some working pixels."""
        if self.marking.mask is None:
            return self.look.may_cover(view.photo, bright, radius)
        return bool(radii(drawn(self.marking.mask, view.box, view.scale))[1].max() >= radius)

    def _given(self, view: View, taken: Array, coarse: bool) -> Marks | None:
        mask = drawn(self.marking.mask or (), view.box, view.scale) & view.photo.valid & ~taken
        if mask.any() and coarse:
            mask &= ~_thin(mask)
        return Marks(strokes_from_mask(view.photo, mask), Detection(mask)) if mask.any() else None

    def _found(
        self, view: View, taken: Array, coarse: bool, run: Callable[..., Stages]
    ) -> Marks | None:
        """The network looks first. What it misses, and has the look of a shadow, gets strokes."""
        photo, own = view.photo, view.strokes(self.marking)
        own = Strokes(own.lit, own.shadow & ~taken)
        if not (own.shadow.any() or self.look.may_be_in(photo)):
            return None
        network, mask = self.preset.uses_network, np.zeros_like(taken)
        marks = Marks(own, auto=network)
        if network:
            mask = run(marks, until="detection").detection.mask
        more = self.look.strokes_for(photo, view.scale, mask | taken, own.lit)
        unwanted = np.zeros_like(mask)
        if more.shadow.any() or not network:
            shadow = own.shadow | more.shadow
            marks = Marks(Strokes((own.lit | more.lit) & ~shadow, shadow), auto=network)
            if not (shadow.any() and marks.strokes.lit.any()):
                return None
            first, mask = mask, run(marks, until="detection").detection.mask
            # A stroke that nobody drew must not bring in the dark ground around it.
            taught = touching(mask, more.shadow) & self.look.alike(photo, mask)
            unwanted = mask & ~(taught | mostly_within(mask, grow(first, RIM)) | grow(first, RIM))
        unwanted |= self.look.misfits(photo, mask, strict=coarse)
        unwanted &= ~touching(mask, own.shadow)
        unwanted |= (_thin(mask) if coarse else False) | taken
        if not (mask & ~unwanted).any():
            return None
        edits = Edits(np.zeros_like(mask), mask & unwanted)
        return replace(marks, edits=edits) if edits.removed.any() else marks

    def recipe(self, view: View, taken: Array, coarse: bool, progress: Progress) -> Recipe | None:
        """Leave out what a coarser window has ``taken``, and if ``coarse`` what a finer one can."""
        settings, cancel = replace(self.preset.parameters, marked_only=False), _Watch(progress)
        method = self.preset.method
        run = partial(
            run_in, view, new_pipeline(), method=method, parameters=settings, progress=cancel
        )
        try:
            if self.marking.mask is None:
                marks = self._found(view, taken, coarse, run)
            else:
                marks = self._given(view, taken, coarse)
            if marks is None:
                return None
            stages = run(marks)
        except DeshadowError:  # there is no edge to measure here
            if cancel.raised:
                raise
            return None
        if stages.final is None or not stages.detection.mask.any():
            return None
        return Recipe(replace(view, photo=stages.photo), stages.final, stages.detection.mask)


def run_in(view: View, pipeline: Pipeline, marks: Marks, **options: Any) -> Stages:
    """Run the pipeline at a window's own scale."""
    return pipeline.run(view.photo, marks, closer=False, **options)


class _Watch:
    """Passes progress on, and knows whether an error came from its receiver."""

    def __init__(self, progress: Progress) -> None:
        self._progress, self.raised = progress, False

    def __call__(self, step: str, share: float) -> None:
        self.raised = True
        self._progress(step, share)
        self.raised = False


def _thin(mask: Array) -> Array:
    """The regions of a coarse window's mask that the tier below can see across."""
    labels, largest = radii(mask)
    return np.asarray((largest < THICK / RATIO).take(labels) & mask)
