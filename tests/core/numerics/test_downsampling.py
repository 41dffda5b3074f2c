"""The kernels that shrink large arrays, against plain arithmetic."""

import cv2
import numpy as np
import pytest

from napari_deshadow.core.numerics import downsampling
from napari_deshadow.core.numerics.resampling import resize


@pytest.fixture(autouse=True)
def short_strips(monkeypatch):
    monkeypatch.setattr(downsampling, "STRIP_VALUES", 700)


@pytest.mark.parametrize("seed", range(12))
def test_area_means_are_those_of_a_grid_that_both_sizes_divide(seed):
    rng = np.random.default_rng(seed)
    dtype = (np.uint8, np.uint16)[seed % 2]
    rows, columns = rng.integers(1, 9, 2)
    bands = [(), (1,), (3,), (5,)][seed % 4]
    height, width = rng.integers((rows, columns), 60)
    image = rng.integers(0, np.iinfo(dtype).max, (width, height, *bands), dtype, True)
    image = image.swapaxes(0, 1)[::-1]
    fine = image.repeat(rows, axis=0).repeat(columns, axis=1)
    expected = fine.reshape(rows, height, columns, width, *bands).mean(axis=(1, 3))
    actual = downsampling.area_means(image, (rows, columns))
    assert actual.dtype == dtype
    np.testing.assert_allclose(actual, expected, atol=0.52)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_large_photo_shrinks_as_in_opencv_and_white_stays_white(dtype):
    white = np.iinfo(dtype).max
    image = np.random.default_rng(0).integers(0, white, (1001, 1103), dtype)
    image[:500] = white
    small = resize(image, (97, 107))
    expected = cv2.resize(image, (107, 97), interpolation=cv2.INTER_AREA)
    assert np.abs(small.astype(int) - expected).max() <= 1 and (small[:48] == white).all()


@pytest.mark.parametrize("seed", range(8))
def test_cells_count_the_pixels_whose_middles_they_hold(seed):
    rng = np.random.default_rng(seed)
    marks = rng.random(rng.integers(5, 90, 2)).T < 0.2
    shape = tuple(rng.integers(1, 20, 2))
    cells = (2 * np.argwhere(marks) + 1) * shape // (2 * np.array(marks.shape))
    expected = np.zeros(shape)
    np.add.at(expected, tuple(cells.T), 1)
    np.testing.assert_array_equal(downsampling.count_in_cells(marks, shape), expected)
