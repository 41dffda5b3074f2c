"""Where a case's results come from: a folder, or one of our methods and a simulated user."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import describe
from ..core.jit_warmup import warm_up
from ..core.mark_preparation import prepare_marks
from ..core.model.parameters import Parameters, wants_network
from ..core.model.photo import prepare_photo
from ..core.numerics.resampling import band_mean
from ..core.pipeline import finish
from ..core.types import Array
from ..io.atomic import make_folder
from ..io.datasets.attributes import case_key
from ..io.datasets.layouts import Case
from ..io.images.folders import Listing, list_pictures, only
from ..io.images.writing import write_photo
from ..io.models.network import new_pipeline, supply_network
from .cases import Pair
from .comparison import Comparison
from .metrics import mask_iou
from .simulated_user import corrected


@dataclass(frozen=True, eq=False)
class Attempt:
    """One result for a case. A failed one holds the unchanged photo."""

    image: Array
    measures: dict[str, float] = field(default_factory=dict)
    error: str | None = None
    detector: str | None = None


def intermediate_folder(folder: Path, corrections: int) -> Path:
    """Where a method's folder keeps its results after fewer corrections than its last."""
    return folder / f"after-{corrections}"


@dataclass(frozen=True)
class FolderSource:
    """Takes each case's result from a folder."""

    folder: Path
    listing: Listing
    earlier: tuple["FolderSource", ...] = ()

    @classmethod
    def of(cls, folder: Path) -> "FolderSource":
        """List a folder, and its folders of earlier results."""
        rounds = takewhile(Path.is_dir, (intermediate_folder(folder, n) for n in count()))
        earlier = tuple(cls(place, list_pictures(place)) for place in rounds)
        return cls(folder, list_pictures(folder), earlier)

    @property
    def corrections(self) -> int:
        """How many results come before the last."""
        return len(self.earlier)

    def read(self, pair: Pair) -> Array:
        """The case's last result."""
        missing = f"{self.folder} has no result named {pair.case.name}."
        return pair.read_result(only(self.listing.get(case_key(pair.case.name)), missing))

    def attempts(self, pair: Pair) -> Iterator[Attempt]:
        """The earlier results, then the last."""
        for source in (*self.earlier, self):
            try:
                yield Attempt(source.read(pair))
            except Exception as error:
                yield Attempt(pair.photo.pixels, error=describe(error))


@dataclass(frozen=True)
class MethodSource:
    """Makes each case's result with one of our methods."""

    method: str
    parameters: Parameters
    marks: str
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
        folders = [*(intermediate_folder(self.save, n) for n in range(self.corrections)), self.save]
        return [folder / f"{case.name}.{'tif' if is_tiff else 'png'}" for folder in folders]

    def attempts(self, pair: Pair) -> Iterator[Attempt]:
        """The result of the first marks, and one more after each simulated correction."""
        warm_up(self.method)  # neither compiling nor loading is part of a case's time
        if self.uses_network:
            supply_network()
        case, photo = pair.case, pair.photo
        pipeline, paths = new_pipeline(), self.saved_paths(case)
        has_mask = case.has("mask") and self.marks != "masks"
        marks: dict[str, Any] = {}
        prepared = None
        for done in range(self.corrections + 1):
            try:
                marks = marks or pair.read_marks(self.marks)
                start = time.perf_counter()
                prepared = prepared or prepare_photo(photo.pixels, **photo.options)
                found = prepare_marks(prepared, **marks)
                stages = pipeline.run(prepared, found, self.method, self.parameters)
                image, measures = finish(stages), {"seconds": time.perf_counter() - start}
                if has_mask:
                    measures["mask_iou"] = mask_iou(stages.full_size("mask"), pair.mask)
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
                pictures = Comparison(pair.truth, photo.pixels, attempt.image, **pair.values)
                wanted, before, seen = pictures.gather(
                    lambda *parts: [band_mean(part.astype(np.float32)) for part in parts]
                )
                strokes = corrected(seen, before, wanted, marks["lit"], marks["shadow"])
                marks["lit"], marks["shadow"] = strokes
