"""Detect the shadow with a nearest-neighbour classifier of colours, trained on the strokes.

This is the first half of section 3.A of Gong and Cosker (2016).
"""

import cv2
import numpy as np

from ..model.parameters import Parameters
from ..model.photo import Photo
from ..model.stages import Detection, require_two_sides
from ..model.strokes import Strokes, subsample_evenly
from ..numerics.morphology import label_regions, remove_small_regions
from ..types import Array

NEIGHBOURS = 3
"""K of the K-nearest-neighbour classifier, as in the paper."""
INTENSITY_FLOOR = 1 / 255
"""The lowest intensity whose logarithm is taken, as a share of the photo's bright level."""
COLOUR_BIN_WIDTH = 1 / 64
"""In log units. All colours in one bin of this width are classified together."""
MAX_TRAINING_PIXELS = 8000
"""The classifier is trained on about this many stroke pixels at most."""
MIN_REGION_AREA = 150
"""Smaller regions and holes are removed from the mask, in working pixels."""


def shadow_votes(photo: Photo, strokes: Strokes) -> Array:
    """Return the (h, w) share of each pixel's nearest stroke colours that are marked as shadow."""
    from sklearn.neighbors import KNeighborsClassifier  # It takes a second to import.

    features = np.log(np.maximum(photo.colour, INTENSITY_FLOOR)).reshape(-1, 3)

    # Both strokes are thinned by the same share, which keeps the balance of the two classes.
    stroke_pixels = [np.flatnonzero(strokes.lit), np.flatnonzero(strokes.shadow)]
    share = min(1.0, MAX_TRAINING_PIXELS / sum(map(len, stroke_pixels)))
    training = np.concatenate(
        [
            subsample_evenly(pixels, max(int(len(pixels) * share), NEIGHBOURS))
            for pixels in stroke_pixels
        ]
    )
    classifier = KNeighborsClassifier(min(NEIGHBOURS, len(training)), algorithm="kd_tree")
    classifier.fit(features[training], strokes.shadow.take(training))

    # Classify only the first pixel of each colour bin. A bin's key has 10 bits for each channel.
    bins = ((features - np.log(np.float32(INTENSITY_FLOOR))) / COLOUR_BIN_WIDTH).astype(np.int32)
    keys = (bins[:, 0] << 20) | (bins[:, 1] << 10) | bins[:, 2]
    _, first_in_bin, bin_of_pixel = np.unique(keys, return_index=True, return_inverse=True)
    votes = classifier.predict_proba(features[first_in_bin])[:, 1].astype(np.float32)
    return np.asarray(votes[bin_of_pixel].reshape(photo.valid.shape))


def detect_shadow(
    photo: Photo,
    strokes: Strokes,
    *,
    mask_smoothing: int = Parameters.mask_smoothing,
    marked_only: bool = Parameters.marked_only,
) -> Detection:
    """Detect the shadow from the colours under the strokes.

    Each pixel is classified by the three stroke pixels that are nearest to it in log RGB. The
    probability of shadow is blurred with a Gaussian, and thresholded at 0.5. Unlike in the paper,
    regions and holes of under 150 working pixels are then removed.

    Parameters
    ----------
    photo : Photo
        The photo, from `prepare_photo`.
    strokes : Strokes
        The lit and the shadow strokes, from `prepare_strokes`.
    mask_smoothing : int
        The size of the Gaussian kernel in working pixels, from 1 to 41 (h1 in the paper). An even
        size is raised by one. The standard deviation is half of ``mask_smoothing``, rounded up.
    marked_only : bool
        Whether to keep only the regions that a shadow stroke touches.

    Returns
    -------
    Detection
        Its ``mask`` is a boolean (h, w) array at the working size, true in the shadow.

    Raises
    ------
    DeshadowError
        If the mask has no shadow, or leaves no lit ground.

    References
    ----------
    Gong and Cosker (2016), arXiv:1608.00762, section 3.A.

    Examples
    --------
    >>> import napari_deshadow as nd
    >>> sample = nd.load_sample("blue_on_concrete")
    >>> photo = nd.prepare_photo(sample.image)
    >>> strokes = nd.prepare_strokes(photo, sample.lit, sample.shadow)
    >>> mask = nd.detect_shadow(photo, strokes).mask
    >>> bool(mask[strokes.shadow].mean() > 0.9)
    True
    """
    size = mask_smoothing | 1  # An even kernel would shift the mask by half a pixel.
    sigma = float(np.ceil(mask_smoothing / 2))
    posterior = cv2.GaussianBlur(shadow_votes(photo, strokes), (size, size), sigma)
    mask = remove_small_regions(posterior > 0.5, MIN_REGION_AREA) & photo.valid
    if marked_only:
        labels, _ = label_regions(mask)
        mask &= np.isin(labels, labels[strokes.shadow])
    require_two_sides(photo, mask)
    return Detection(mask, detector="colour")
