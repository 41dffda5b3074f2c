"""Print the mean error ratio on twigs, leaves and needles, rendered over real photos.

python -m benchmarks.broken DATASET [DATASET ...]

The photos are the data sets' truths, one for each scene, which no training has seen. The strokes
are simulated.
"""

import sys
import zlib

import cv2
import numpy as np

from napari_deshadow import read_photo, remove_shadow
from napari_deshadow.batch.tasks import Tasks
from napari_deshadow.core.model.photo import working_shape
from napari_deshadow.core.numerics.resampling import resize
from napari_deshadow.evaluation import error_ratio, read_dataset
from napari_deshadow.evaluation.simulated_strokes import simulate_strokes
from training.renderer.chance import log_uniform, ramp
from training.renderer.optics import Camera, hidden_share, to_linear
from training.renderer.shapes import FOLIAGE, branches

BLUENESS = np.array([1.12, 1.0, 0.85], np.float32)
MIN_COVER = 0.05


def rendered(photo: np.ndarray, foliage: str, seed: int) -> tuple[np.ndarray, ...]:
    """The photo under sunlit foliage, its truth, and the mask; at the working size."""
    rng, truth = np.random.default_rng(seed), resize(photo[..., :3], working_shape(photo.shape))
    size, hidden = truth.shape[1::-1], np.zeros(truth.shape[:2], np.float32)
    cover, radius = hidden, log_uniform(rng, 1, 4)
    while np.mean(hidden > 0.5) < MIN_COVER:
        part = branches(rng, (size[0] * 2 // 3, size[1] * 2 // 3), foliage)
        cover = np.maximum(cover, cv2.resize(part, size))
        hidden = hidden_share(cover, radius, ramp(rng, size) + 1, 0.5)
    sky = np.exp(-rng.uniform(1.1, 2.3) * BLUENESS)
    light = to_linear(truth / np.float32(255)) * (1 - hidden[..., None] * (1 - sky))
    noise = rng.standard_normal(light.shape, np.float32)
    return Camera(60_000, 0).photograph(light, noise), truth, hidden > 0.5


def ratios(folders: list[str]) -> dict[str, list[float]]:
    """Each scene's error ratio, by the kind of foliage that it was given."""
    scenes = {c.scene: c for folder in folders for c in read_dataset(folder).with_truth()}
    kinds = dict(zip(scenes, list(FOLIAGE) * len(scenes), strict=False))

    def ratio(scene: str) -> float:
        photo = read_photo(scenes[scene].path("truth")).pixels
        image, truth, mask = rendered(photo, kinds[scene], zlib.crc32(scene.encode()))
        return error_ratio(image, remove_shadow(image, *simulate_strokes(mask)).image, truth)

    found: dict[str, list[float]] = {kind: [] for kind in FOLIAGE}
    for scene, outcome in zip(scenes, Tasks().map(ratio, list(scenes)), strict=True):
        found[kinds[scene]].append(1.0 if isinstance(outcome, Exception) else outcome)
    return found


if __name__ == "__main__":
    by_kind = ratios(sys.argv[1:])
    by_kind["all"] = [ratio for found in by_kind.values() for ratio in found]
    for name, found in by_kind.items():
        print(f"{name}: {np.mean(found):.3f} over {len(found)} scenes, {max(found):.2f} at worst")
