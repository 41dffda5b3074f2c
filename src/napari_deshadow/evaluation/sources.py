"""Get the results of a case: read them from a folder, or make them with one of the two methods.

Both sources yield one `Attempt` for the first marks, and one more after each correction.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import describe_error
from ..core.jit_warmup import warm_up
from ..core.mark_preparation import prepare_marks
from ..core.model.parameters import Parameters, wants_network
from ..core.model.photo import prepare_photo
from ..core.numerics.resampling import band_mean
from ..core.pipeline import render_result
from ..core.types import Array
from ..io.atomic import make_folder
from ..io.datasets.attributes import case_key
from ..io.datasets.layouts import Case
from ..io.images.folders import Listing, list_pictures, single_path
from ..io.images.writing import write_photo
from ..io.models.network import new_pipeline, supply_network
from .cases import Pair
from .comparison import Comparison
from .metrics import mask_iou
from .simulated_user import correct_strokes


@dataclass(frozen=True, eq=False)
class Attempt:
    """One result for a case."""

    image: Array
    """The result, or the unchanged photo if the attempt failed."""
    measures: dict[str, float] = field(default_factory=dict)
    """The measures that only the run itself can give: ``seconds`` and ``mask_iou``."""
    error: str | None = None
    """Why it failed, or None if it did not."""
    detector: str | None = None
    """The detector that ran, if any did."""


def intermediate_folder(folder: Path, corrections: int) -> Path:
    """Return the subfolder for the results after some corrections, if more followed."""
    return folder / f"after-{corrections}"


@dataclass(frozen=True)
class FolderSource:
    """Reads each case's result from a folder."""

    folder: Path
    listing: Listing
    """The folder's pictures, by the key of their case."""
    intermediates: tuple["FolderSource", ...] = ()
    """The results before the last: after no correction, after one, and so on."""

    @classmethod
    def of(cls, folder: Path) -> "FolderSource":
        """List the pictures in a folder, and in its subfolders of intermediate results."""
        intermediates: list[FolderSource] = []
        while True:
            subfolder = intermediate_folder(folder, len(intermediates))
            if not subfolder.is_dir():
                break
            intermediates.append(cls(subfolder, list_pictures(subfolder)))
        return cls(folder, list_pictures(folder), tuple(intermediates))

    @property
    def corrections(self) -> int:
        """The number of corrections that led to the last result."""
        return len(self.intermediates)

    def read(self, pair: Pair) -> Array:
        """Read a case's last result. Raise a `DeshadowError` unless exactly one file matches."""
        if_missing = f"{self.folder} has no result named {pair.case.name}."
        return pair.read_result(single_path(self.listing.get(case_key(pair.case.name)), if_missing))

    def attempts(self, pair: Pair) -> Iterator[Attempt]:
        """Yield a case's intermediate results, and then its last."""
        for source in (*self.intermediates, self):
            try:
                yield Attempt(source.read(pair))
            except Exception as error:
                yield Attempt(pair.photo.pixels, error=describe_error(error))


def _correct_strokes(pair: Pair, result: Array, lit: Array, shadow: Array) -> tuple[Array, Array]:
    """Show a result to the simulated user, and return the strokes with one correction added."""
    comparison = Comparison(pair.truth, pair.photo.pixels, result, **pair.values)
    truth_grey, photo_grey, result_grey = comparison.gather(
        lambda *pictures: [band_mean(picture.astype(np.float32)) for picture in pictures]
    )
    return correct_strokes(result_grey, photo_grey, truth_grey, lit, shadow)


@dataclass(frozen=True)
class MethodSource:
    """Makes each case's result with one of this package's methods."""

    method: str
    parameters: Parameters
    marks: str
    """The kind of marks to start from, as `Pair.read_marks` takes it."""
    save: Path | None = None
    """The folder into which the results are written, if any."""
    corrections: int = 0
    """The number of strokes that the simulated user adds."""

    @property
    def uses_network(self) -> bool:
        """Whether the runs ask for the network detector."""
        return self.marks != "masks" and wants_network(self.method, self.parameters)

    def saved_paths(self, case: Case) -> list[Path]:
        """Return the path of each of a case's results in order, or none if they are not saved."""
        if self.save is None:
            return []
        is_tiff = case.files["image"][0].suffix.lower() in (".tif", ".tiff")
        name = f"{case.name}.tif" if is_tiff else f"{case.name}.png"
        folders = [intermediate_folder(self.save, count) for count in range(self.corrections)]
        return [folder / name for folder in (*folders, self.save)]

    def attempts(self, pair: Pair) -> Iterator[Attempt]:
        """Yield the result of the first marks, and one more after each simulated correction."""
        # Neither compiling nor loading is part of a case's time.
        warm_up(self.method)
        if self.uses_network:
            supply_network()

        photo_file = pair.photo
        paths = self.saved_paths(pair.case)
        scores_mask = pair.case.has("mask") and self.marks != "masks"
        # As in the viewer, all runs share one pipeline and one photo, and so the cached stages.
        pipeline = new_pipeline()
        photo = None
        marks: dict[str, Any] = {}
        for corrections_done in range(self.corrections + 1):
            try:
                if not marks:
                    marks = pair.read_marks(self.marks)
                start = time.perf_counter()
                if photo is None:
                    photo = prepare_photo(photo_file.pixels, **photo_file.options)
                working_marks = prepare_marks(photo, **marks)
                stages = pipeline.run(photo, working_marks, self.method, self.parameters)
                image = render_result(stages)
                measures = {"seconds": time.perf_counter() - start}
                if scores_mask:
                    measures["mask_iou"] = mask_iou(stages.full_size("mask"), pair.mask)
                if paths:
                    path = paths[corrections_done]
                    make_folder(path.parent)
                    write_photo(path, image, photo_file.metadata, overwrite=True)
                attempt = Attempt(image, measures, detector=stages.detection.detector)
            except Exception as error:
                measures = {"mask_iou": 0.0} if scores_mask else {}
                attempt = Attempt(photo_file.pixels, measures, describe_error(error))
            yield attempt
            if marks and corrections_done < self.corrections:
                lit, shadow = _correct_strokes(pair, attempt.image, marks["lit"], marks["shadow"])
                marks.update(lit=lit, shadow=shadow)
