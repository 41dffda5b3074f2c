"""Where a case's results come from: a folder, or one of our methods and a simulated user."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, takewhile
from pathlib import Path
from typing import Any

from ..core.errors import describe
from ..core.inputs.parameters import Parameters, wants_network
from ..core.inputs.photo import prepare_photo
from ..core.pipeline import Pipeline, finish, prepare_marks
from ..core.types import Array
from ..core.warming import warm_up
from ..io.atomic import make_folder
from ..io.attributes import case_key
from ..io.datasets import Case
from ..io.folders import Listing, list_pictures, only
from ..io.metadata import PhotoFile
from ..io.network import supply_network
from ..io.strokes import read_mask
from ..io.writing import write_photo
from .cases import read_beside, read_marks
from .metrics import comparable, mask_iou
from .robot import corrected


@dataclass(frozen=True, eq=False)
class Attempt:
    """One result for a case. A failed one holds the unchanged photo."""

    image: Array
    measures: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    detector: str | None = None


def earlier_folder(folder: Path, corrections: int) -> Path:
    """Where a method's folder keeps its results after fewer corrections than its last."""
    return folder / f"after-{corrections}"


@dataclass(frozen=True)
class FromFolder:
    """Takes each case's result from a folder."""

    folder: Path
    listing: Listing
    max_pixels: int
    earlier: tuple["FromFolder", ...] = ()

    @classmethod
    def of(cls, folder: Path, max_pixels: int) -> "FromFolder":
        """List a folder, and its folders of earlier results."""
        rounds = takewhile(Path.is_dir, (earlier_folder(folder, n) for n in count()))
        earlier = tuple(cls(place, list_pictures(place), max_pixels) for place in rounds)
        return cls(folder, list_pictures(folder), max_pixels, earlier)

    @property
    def corrections(self) -> int:
        """How many results come before the last."""
        return len(self.earlier)

    def read(self, case: Case, photo: PhotoFile) -> Array:
        """The case's last result."""
        missing = f"{self.folder} has no result named {case.name}."
        path = only(self.listing.get(case_key(case.name)), missing)
        return read_beside(path, photo, self.max_pixels)

    def attempts(self, case: Case, photo: PhotoFile, truth: Array) -> Iterator[Attempt]:
        """The earlier results, then the last."""
        for source in (*self.earlier, self):
            try:
                yield Attempt(source.read(case, photo))
            except Exception as error:
                yield Attempt(photo.pixels, error=describe(error))


@dataclass(frozen=True)
class FromMethod:
    """Makes each case's result with one of our methods."""

    method: str
    parameters: Parameters
    marks: str
    max_pixels: int
    save: Path | None = None
    corrections: int = 0

    @property
    def uses_network(self) -> bool:
        """Whether the runs ask for the network."""
        return self.marks != "masks" and wants_network(self.method, self.parameters)

    def saved_paths(self, case: Case) -> list[Path]:
        """Where each of the case's results is kept, if they are."""
        if self.save is None:
            return []
        is_tiff = case.files["image"][0].suffix.lower() in (".tif", ".tiff")
        folders = [*(earlier_folder(self.save, n) for n in range(self.corrections)), self.save]
        return [folder / f"{case.name}.{'tif' if is_tiff else 'png'}" for folder in folders]

    def attempts(self, case: Case, photo: PhotoFile, truth: Array) -> Iterator[Attempt]:
        """The result of the first marks, and one more after each simulated correction."""
        warm_up(self.method)  # neither compiling nor loading is part of a case's time
        if self.uses_network:
            supply_network()
        pipeline, paths = Pipeline(supply_network), self.saved_paths(case)
        has_mask = case.has("mask") and self.marks != "masks"
        marks: dict[str, Any] = {}
        prepared = None
        for done in range(self.corrections + 1):
            try:
                marks = marks or read_marks(case, photo, truth, self.marks, self.max_pixels)
                start = time.perf_counter()
                prepared = prepared or prepare_photo(photo.pixels, **photo.options)
                found = prepare_marks(prepared, **marks)
                stages = pipeline.run(prepared, found, self.method, self.parameters)
                image, measures = finish(stages), {"seconds": time.perf_counter() - start}
                if has_mask:
                    true_mask = read_mask(case.path("mask"), photo, max_pixels=self.max_pixels)
                    measures["mask_iou"] = mask_iou(stages.full_size("mask"), true_mask)
                if paths:
                    make_folder(paths[done].parent)
                    write_photo(paths[done], image, photo.metadata, overwrite=True)
                attempt = Attempt(image, measures, detector=stages.detection.detector)
            except Exception as error:
                attempt = Attempt(
                    photo.pixels, {"mask_iou": 0.0} if has_mask else {}, describe(error)
                )
            yield attempt
            if marks and done < self.corrections:
                wanted, before, seen = comparable(truth, photo=photo.pixels, result=attempt.image)
                strokes = corrected(seen, before, wanted, marks["lit"], marks["shadow"])
                marks["lit"], marks["shadow"] = strokes
