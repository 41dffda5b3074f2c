"""The numerical routines, against plain references."""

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
    features, examples, near = RNG.random((5, count)), RNG.random((5, 9)), RNG.random(9)
    colour, place = (cdist(features[part].T, examples[part].T) for part in (np.s_[:3], np.s_[3:]))
    expected = (0.1 + near / (1 + (place / 0.4) ** 2) ** 2) / (1 + (colour / 0.3) ** 2 / 3) ** 3
    np.testing.assert_allclose(
        affinity.density(features, examples, near, 0.1, 0.3, 0.4), expected.sum(axis=1), rtol=1e-4
    )


def test_remoteness_matches_scipy():
    first, second = RNG.random((30, 3)) + 500, RNG.random((20, 3)) + 500
    np.testing.assert_allclose(
        affinity.cauchy_distance(first, second, 0.2),
        1 + (cdist(first, second) / 0.2) ** 2,
        rtol=1e-4,
    )


def test_inflow_is_the_transpose_of_differences():
    image, down, right = RNG.random((5, 6)), RNG.random((4, 6)), RNG.random((5, 5))
    along = sum(
        (a * b).sum()
        for a, b in zip(finite_differences.differences(image), (down, right), strict=True)
    )
    assert along == pytest.approx((image * finite_differences.inflow(down, right)).sum(), abs=1e-5)


def test_boundary_takes_holes_and_leaves_the_border():
    mask = disc((100, 100), 50, 10, 45) & ~disc((100, 100), 50, 25, 10)
    edge = boundary.trace_boundary(mask, np.ones_like(mask))
    assert len(np.unique(edge.contour)) == 2 and edge.points[:, 1].min() > 0
    for distance, inside in ((-3, True), (3, False)):
        rows, columns = np.rint(edge.points + distance * edge.normals).astype(int).clip(0, 99).T
        assert (mask[rows, columns] == inside).all()


def test_averaging_stays_on_its_contour():
    values, contour = np.float32([[1], [3], [5], [100], [200]]), np.array([0, 0, 0, 1, 1])
    assert boundary.average_along(values, contour, 3).ravel().tolist() == [2, 3, 4, 150, 150]


@pytest.mark.parametrize("shape", [(1, 9), (2, 2), (37, 50), (64, 33)])
def test_multigrid_matches_a_direct_solve(shape):
    rng, index = np.random.default_rng(1), np.arange(np.prod(shape)).reshape(shape)
    screen = (rng.random(shape) < 0.05) * 5.0 + (index == 0)
    down, right = rng.uniform(0.02, 1, index[1:].shape), rng.uniform(0.02, 1, index[:, 1:].shape)
    rhs = screen * rng.normal(size=shape)
    pairs = [
        np.r_[a.ravel(), b.ravel()]
        for a, b in ((index[:-1], index[:, :-1]), (index[1:], index[:, 1:]), (down, right))
    ]
    links = sparse.coo_array((pairs[2], pairs[:2]), (index.size,) * 2)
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


def test_the_shortcuts_match_numpy_and_scipy():
    rng = np.random.default_rng(0)
    left, right = rng.random((1003, 40)), rng.random((40, 90))
    np.testing.assert_allclose(matmul(left, right), left @ right)
    image, rows, columns = (
        rng.random((9, 12), np.float32),
        np.linspace(-1, 9, 50, dtype=np.float32),
        np.linspace(2, 13, 31, dtype=np.float32),
    )
    expected = ndimage.map_coordinates(
        image, np.meshgrid(rows, columns, indexing="ij"), order=1, mode="nearest"
    )
    np.testing.assert_allclose(sample_bilinear_grid(image, rows, columns), expected, atol=0.02)
