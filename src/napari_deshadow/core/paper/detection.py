"""Find the shadow from the strokes, by colour (Gong and Cosker 2016, section 3.A)."""

import cv2
import numpy as np

from ..model.parameters import Parameters
from ..model.photo import Photo
from ..model.stages import Detection, require_two_sides
from ..model.strokes import Strokes, evenly
from ..numerics.morphology import drop_specks, label_regions
from ..types import Array

NEIGHBOURS = 3
INTENSITY_FLOOR = 1 / 255
COLOUR_BIN_WIDTH = 1 / 64  # log units; colours this close are classified once
MAX_TRAINING_PIXELS = 8000
MIN_REGION_AREA = 150  # pixels


def shadow_votes(photo: Photo, strokes: Strokes) -> Array:
    """(h, w): the share of each pixel's three nearest stroke colours that are shadow."""
    from sklearn.neighbors import KNeighborsClassifier  # takes a second to import

    features = np.log(np.maximum(photo.colour, INTENSITY_FLOOR)).reshape(-1, 3)
    marked = [np.flatnonzero(marks) for marks in (strokes.lit, strokes.shadow)]
    share = min(1.0, MAX_TRAINING_PIXELS / sum(map(len, marked)))
    training = np.concatenate([evenly(i, max(int(len(i) * share), NEIGHBOURS)) for i in marked])
    classifier = KNeighborsClassifier(min(NEIGHBOURS, len(training)), algorithm="kd_tree")
    classifier.fit(features[training], strokes.shadow.take(training))

    cells = ((features - np.log(np.float32(INTENSITY_FLOOR))) / COLOUR_BIN_WIDTH).astype(np.int32)
    keys = (cells[:, 0] << 20) | (cells[:, 1] << 10) | cells[:, 2]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    votes = classifier.predict_proba(features[first])[:, 1].astype(np.float32)
    return np.asarray(votes[inverse].reshape(photo.valid.shape))


def detect_shadow(
    photo: Photo,
    strokes: Strokes,
    *,
    mask_smoothing: int = Parameters.mask_smoothing,
    marked_only: bool = Parameters.marked_only,
) -> Detection:
    """Classify each pixel's log RGB by its three nearest stroke pixels, smooth, and threshold."""
    size = mask_smoothing | 1  # an even kernel would shift the mask by half a pixel
    sigma = float(np.ceil(mask_smoothing / 2))
    posterior = cv2.GaussianBlur(shadow_votes(photo, strokes), (size, size), sigma)
    mask = drop_specks(posterior > 0.5, MIN_REGION_AREA) & photo.valid
    if marked_only:
        labels, _ = label_regions(mask)
        mask &= np.isin(labels, labels[strokes.shadow])
    require_two_sides(photo, mask)
    return Detection(mask, detector="colour")
