"""Drop the sampling lines that do not cross a shadow's edge (section 3.B)."""

from dataclasses import replace

import numpy as np

from ..model.parameters import Parameters
from ..model.photo import Photo
from ..model.stages import SamplingLines, Verdict, require_lines
from ..numerics.resampling import sample_bilinear
from ..types import Array

MIN_CLUSTER_SAMPLES = 3
MIN_SUBGROUP_SHARE = 0.1  # of the largest subgroup
SAMPLES_PER_HALF = 8
BINS_PER_RADIUS = 8
MAX_MEAN_SHIFT_ITERATIONS = 100


def _bin_points(points: Array, width: float) -> tuple[Array, Array, Array]:
    """The mean and the count of each occupied bin, and each point's bin."""
    cells = np.floor((points - points.min(axis=0)) / width).astype(np.int64)
    keys = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
    _, inverse, counts = np.unique(keys, return_inverse=True, return_counts=True)
    sums = np.column_stack([np.bincount(inverse, column) for column in points.T])
    return sums / counts[:, None], counts, inverse


def largest_cluster(points: Array, radius: float) -> Array:
    """Which points are in DBSCAN's largest cluster; all, if it finds none."""
    from sklearn.cluster import DBSCAN  # takes a second to import

    centres, counts, inverse = _bin_points(points, radius / BINS_PER_RADIUS)
    scan = DBSCAN(radius, min_samples=MIN_CLUSTER_SAMPLES, algorithm="kd_tree")
    labels = scan.fit_predict(centres, sample_weight=counts)[inverse]
    if labels.max() < 0:
        return np.ones(len(points), bool)
    return np.asarray(labels == np.bincount(labels[labels >= 0]).argmax())


def mean_shift(points: Array, bandwidth: float) -> Array:
    """Label points by their nearest mode under a flat kernel. All seeds move at once."""
    from scipy.spatial.distance import cdist  # slow to import

    centres, counts, _ = _bin_points(points, bandwidth / BINS_PER_RADIUS)
    modes = _bin_points(points, bandwidth)[0]
    for _ in range(MAX_MEAN_SHIFT_ITERATIONS):
        within = (cdist(modes, centres) <= bandwidth) * counts
        support = within.sum(axis=1)
        previous, modes = modes, within @ centres / np.maximum(support, 1)[:, None]
        if np.abs(modes - previous).max() < 1e-3 * bandwidth:
            break
    modes = modes[np.argsort(-support, kind="stable")]
    distinct = np.ones(len(modes), bool)
    for index, near in enumerate(cdist(modes, modes) <= bandwidth):
        if distinct[index]:
            distinct[index + 1 :] &= ~near[index + 1 :]
    return np.asarray(cdist(points, modes[distinct]).argmin(axis=1))


def reject_outliers(
    photo: Photo,
    candidates: SamplingLines,
    *,
    cluster_radius: float = Parameters.cluster_radius,
    subgroup_bandwidth: float = Parameters.subgroup_bandwidth,
) -> SamplingLines:
    """Keep the lines whose lit-minus-shadow log colour is like most others'.

    DBSCAN runs on the spherical form of that vector, and mean shift on the Cartesian form.
    The logarithm is ``log(1 + I)``, which is what the paper's two radii fit.
    """
    require_lines(candidates.kept)
    index = np.flatnonzero(candidates.kept)
    fractions = np.linspace(0, 1, 2 * SAMPLES_PER_HALF, dtype=np.float32)
    logs = np.log1p(sample_bilinear(photo.colour, *candidates.select(index).positions(fractions)))
    step = logs[:, SAMPLES_PER_HALF:].mean(axis=1) - logs[:, :SAMPLES_PER_HALF].mean(axis=1)
    red, green, blue = step.T
    azimuth, elevation = np.arctan2(green, red), np.arctan2(blue, np.hypot(red, green))
    spherical = np.column_stack([azimuth, elevation, np.linalg.norm(step, axis=1)])

    verdict = candidates.verdict.copy()
    inlier = largest_cluster(spherical, cluster_radius)
    verdict[index[~inlier]] = Verdict.OUTLIER
    groups = mean_shift(step[inlier], subgroup_bandwidth)
    sizes = np.bincount(groups)
    verdict[index[inlier][sizes[groups] < MIN_SUBGROUP_SHARE * sizes.max()]] = Verdict.SMALL_GROUP
    return replace(candidates, verdict=verdict)
