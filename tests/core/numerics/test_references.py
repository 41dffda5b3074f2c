"""Compare the numerical routines with NumPy, SciPy or their own formulas."""

import numpy as np
import pytest
from scenes import disc
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial.distance import cdist

from napari_deshadow.core.numerics import affinity, boundary, finite_differences, resampling
from napari_deshadow.core.numerics.compiling import matmul, parallel_map
from napari_deshadow.core.numerics.multigrid import PoissonSystem
from napari_deshadow.core.numerics.resampling import sample_bilinear_grid

RNG = np.random.default_rng(0)


@pytest.mark.parametrize("count", [0, 7, 5000])
def test_density_matches_its_formula(count):
    features = RNG.random((5, count))
    examples = RNG.random((5, 9))
    near = RNG.random(9)
    colour = cdist(features[:3].T, examples[:3].T)
    distance = cdist(features[3:].T, examples[3:].T)
    expected = (0.1 + near / (1 + (distance / 0.4) ** 2) ** 2) / (1 + (colour / 0.3) ** 2 / 3) ** 3
    np.testing.assert_allclose(
        affinity.kernel_density(features, examples, near, 0.1, 0.3, 0.4),
        expected.sum(axis=1),
        rtol=1e-4,
    )


def test_cauchy_distance_matches_scipy():
    first = RNG.random((30, 3)) + 500
    second = RNG.random((20, 3)) + 500
    np.testing.assert_allclose(
        affinity.cauchy_distance(first, second, 0.2),
        1 + (cdist(first, second) / 0.2) ** 2,
        rtol=1e-4,
    )


def test_differences_match_numpy():
    image = RNG.random((5, 6))
    down, right = finite_differences.differences(image)
    np.testing.assert_array_equal(down, np.diff(image, axis=0))
    np.testing.assert_array_equal(right, np.diff(image, axis=1))


def test_boundary_takes_holes_and_leaves_the_border():
    mask = disc((100, 100), 50, 10, 45) & ~disc((100, 100), 50, 25, 10)
    edge = boundary.trace_boundary(mask, np.ones_like(mask))
    assert len(np.unique(edge.contour)) == 2 and edge.points[:, 1].min() > 0
    for distance, inside in ((-3, True), (3, False)):
        rows, columns = np.rint(edge.points + distance * edge.normals).astype(int).clip(0, 99).T
        assert (mask[rows, columns] == inside).all()


def test_averaging_stays_on_its_contour():
    values = np.float32([[1], [3], [5], [100], [200]])
    contour = np.array([0, 0, 0, 1, 1])
    assert boundary.average_along(values, contour, 3).ravel().tolist() == [2, 3, 4, 150, 150]


@pytest.mark.parametrize("shape", [(1, 9), (2, 2), (37, 50), (64, 33)])
def test_multigrid_matches_a_direct_solve(shape):
    rng = np.random.default_rng(1)
    index = np.arange(np.prod(shape)).reshape(shape)
    screen = (rng.random(shape) < 0.05) * 5.0 + (index == 0)
    down = rng.uniform(0.02, 1, index[1:].shape)
    right = rng.uniform(0.02, 1, index[:, 1:].shape)
    rhs = screen * rng.normal(size=shape)
    starts = np.r_[index[:-1].ravel(), index[:, :-1].ravel()]
    ends = np.r_[index[1:].ravel(), index[:, 1:].ravel()]
    weights = np.r_[down.ravel(), right.ravel()]
    links = sparse.coo_array((weights, (starts, ends)), (index.size, index.size))
    matrix = sparse.csgraph.laplacian(links + links.T) + sparse.diags_array(screen.ravel())
    expected = spsolve(matrix.tocsc(), rhs.ravel()).reshape(shape)
    np.testing.assert_allclose(
        PoissonSystem(screen, down, right).solve(rhs, 1e-4), expected, atol=2e-3
    )


@pytest.mark.parametrize("sigma", [1.5, 6, 20])
def test_reduced_blur_matches_scipy(sigma):
    image = disc((150, 201), 70, 100, 40).astype(np.float32)
    np.testing.assert_allclose(
        resampling.blur(image, sigma), ndimage.gaussian_filter(image, sigma), atol=0.025
    )


def test_parallel_work_keeps_its_order_and_its_errors():
    assert parallel_map(abs, range(-50, 0)) == list(range(50, 0, -1))
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda number: 1 / number, range(-20, 20))


def test_matmul_and_grid_sampling_match_numpy_and_scipy():
    rng = np.random.default_rng(0)
    left = rng.random((1003, 40))
    right = rng.random((40, 90))
    np.testing.assert_allclose(matmul(left, right), left @ right)
    image = rng.random((9, 12), np.float32)
    rows = np.linspace(-1, 9, 50, dtype=np.float32)
    columns = np.linspace(2, 13, 31, dtype=np.float32)
    expected = ndimage.map_coordinates(
        image, np.meshgrid(rows, columns, indexing="ij"), order=1, mode="nearest"
    )
    np.testing.assert_allclose(sample_bilinear_grid(image, rows, columns), expected, atol=0.02)
