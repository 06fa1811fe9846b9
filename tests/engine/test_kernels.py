"""The quick ways through a tile, against the plain ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from regions import opened
from scipy import ndimage

from finescale.core.execution import workspace
from finescale.core.geometry.grid import Window
from finescale.core.models.design import TensorBlock
from finescale.core.numerics.splines import tensor_basis
from finescale.core.study import study as studies
from finescale.core.study.lattice import Lattice
from finescale.core.study.paint import paint
from finescale.core.study.tile import Tile

WINDOW, LATTICE = Window(7, 11, 19, 23), Lattice(9.5, 2, 6.3, 4, 6)


@st.composite
def tiles(draw):
    """Four zones that overlap at random, from a few cells to nearly all."""
    random, share = np.random.default_rng(draw(st.integers(0, 999))), draw(st.sampled_from([0.01, 0.3, 0.97]))
    held = random.random((4, WINDOW.height * WINDOW.width)) < share
    held[np.arange(4), random.integers(held.shape[1], size=4)] = True
    zone, cell = np.nonzero(held)
    weight = np.where(random.random(len(cell)) < share, 2.0, random.random(len(cell)) + 0.1)
    return Tile(WINDOW, np.arange(4), np.searchsorted(zone, np.arange(4)), cell.astype(np.int32), weight)


def bilinear(tile, values):
    row, column = tile.position
    places = [(row - LATTICE.top) / LATTICE.step, (column - LATTICE.left) / LATTICE.step]
    return ndimage.map_coordinates(values.reshape(LATTICE.height, -1), places, order=1, mode="nearest")


@given(tiles())
def test_a_packed_tile_comes_back_whole(tile):
    back = Tile.unpacked(WINDOW, tile.packed())
    assert back.cell.tolist() == tile.cell.tolist() and back.weight.tolist() == tile.weight.tolist()


@given(tiles())
def test_a_cell_is_painted_with_the_sum_of_its_pieces(tile):
    rate, size = np.arange(len(tile)) + 1.0, WINDOW.height * WINDOW.width
    sums = np.bincount(tile.cell, rate * tile.weight, size)
    np.testing.assert_allclose(paint(tile, [rate], False, float).ravel(), np.where(sums > 0, sums, np.nan))


@given(tiles())
def test_a_lattice_is_interpolated_bilinearly_and_gathered_by_the_transpose(tile):
    values = np.random.default_rng(0).normal(size=LATTICE.size)
    expected = bilinear(tile, values)
    first, second = (LATTICE.interpolate(tile, values) for _ in range(2))
    np.testing.assert_allclose(first, expected, atol=1e-12)
    np.testing.assert_array_equal(second, first)
    np.testing.assert_allclose(LATTICE.gather(tile, tile.weight) @ values, tile.total(tile.weight * expected))


@given(tiles())
def test_a_tensor_block_is_the_product_of_its_rows_and_columns(tile):
    block = TensorBlock("", LATTICE, *tensor_basis((LATTICE.height, LATTICE.width), (4, 6)))
    functions = np.kron(block.basis.values, block.across)[:, 1:]
    np.testing.assert_allclose(block.at_nodes(np.eye(23)), functions, atol=1e-12)
    sums = np.column_stack([tile.total(tile.weight * bilinear(tile, each)) for each in functions.T])
    np.testing.assert_allclose(block.sums(tile, tile.weight), sums, atol=1e-9)


@pytest.mark.parametrize(("size", "passes"), [(1000, 1), (2500, 2)])
def test_a_sample_from_the_stock_is_the_one_that_the_tiles_give(region, monkeypatch, size, passes):
    settings = {"input": region.zones, "field": "count", "covariates": region.covariates, "tile_size": 16}
    with opened("dissever", **settings) as (_, problem):
        expected = problem.study.table(0, size)
    monkeypatch.setattr(workspace, "SMALL_TILE_COUNT", 0)
    monkeypatch.setattr(workspace.Budget, "of", lambda: workspace.Budget(1, 4000))
    monkeypatch.setattr(studies, "STOCK", 2000)
    with opened("dissever", **settings) as (_, problem):
        study, read, through = problem.study, [], studies.Study.map
        monkeypatch.setattr(studies.Study, "map", lambda *given: read.append(1) or through(*given))
        study.sample(800, 0)
        found = study.table(0, size)
    assert len(read) == passes and found.identity.tolist() == expected.identity.tolist()
    np.testing.assert_allclose([found.weight, *found.covariates], [expected.weight, *expected.covariates])
