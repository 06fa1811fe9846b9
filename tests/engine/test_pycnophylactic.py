import numpy as np
import pytest
from regions import block_sums, box, polygons, raster, squares
from scipy.optimize import nnls

from finescale import disaggregate
from finescale.core.methods import pycnophylactic


def dense_optimum(values, shape, side, weights, zero_outside):
    """Least squares on neighbours' differences, with the sums as very heavy rows."""
    index = np.arange(np.prod(shape)).reshape(shape)
    cells = np.eye(index.size)[index]
    cells = np.pad(cells, ((1, 1), (1, 1), (0, 0))) if zero_outside else cells
    differences = np.vstack([np.diff(cells, axis=axis).reshape(-1, index.size) for axis in (0, 1)])
    sums = np.array([block_sums(cell.reshape(shape) * weights, side).ravel() for cell in np.eye(index.size)]).T
    rates = nnls(
        np.vstack([differences, 1e5 * sums]), np.r_[np.zeros(len(differences)), 1e5 * np.array(values)], maxiter=10**5
    )[0]
    return rates.reshape(shape) * weights


@pytest.mark.parametrize("values", [[50, 60, 70, 55, 80, 65], [900, 3, 0, 1, 40, 300]], ids=["gentle", "touching zero"])
@pytest.mark.parametrize(("boundary", "weighted"), [("free", False), ("zero", False), ("free", True)])
def test_equals_a_dense_constrained_solve(values, boundary, weighted):
    weights = np.random.default_rng(0).uniform(1, 4, (12, 18)).astype("float32") if weighted else np.ones((12, 18))
    zones = polygons(squares(2, 3, 6), v=values)
    result = disaggregate(
        zones, "v", "pycnophylactic", weights=raster("w.tif", weights), boundary=boundary, tolerance=1e-8
    )
    np.testing.assert_allclose(result.map, dense_optimum(values, (12, 18), 6, weights, boundary == "zero"), atol=1e-4)
    assert result.summary["diagnostics"]["converged"]


def test_island_keeps_its_share_and_a_lone_unknown_zone_is_nodata():
    shapes = [box(0, 0, 6, 6).union(box(20, 0, 22, 2)).difference(box(2, 2, 4, 4)), box(6, 0, 12, 6), box(30, 0, 32, 2)]
    result = disaggregate(polygons(shapes, v=[36, 400, None]), "v", "pycnophylactic", cell_size=100)
    np.testing.assert_allclose(result.map[:2, 20:22], 1, rtol=1e-5)
    assert np.isnan(result.map[:, 30:]).all() and np.nansum(result.map) == pytest.approx(436)


def test_solving_on_blocks_stays_near_the_full_solution(monkeypatch):
    zones = polygons(squares(2, 2, 60), v=[1, 3, 2, 5])
    full = disaggregate(zones, "v", "pycnophylactic", cell_size=100).map
    monkeypatch.setattr(pycnophylactic.smooth_surface, "__defaults__", (False, 1e-3, 1600, None))
    blocks = disaggregate(zones, "v", "pycnophylactic", cell_size=100)
    assert blocks.summary["diagnostics"]["cells_per_node"] == 9
    np.testing.assert_allclose(blocks.map, full, atol=0.01 * full.mean())
