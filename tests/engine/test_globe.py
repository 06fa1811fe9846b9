"""Seams, poles and the antimeridian. The truth is worked out on unit vectors, which know none of them."""

import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from regions import polygons, raster

from finescale import FinescaleError, disaggregate
from finescale.core.geometry.grid import Grid
from finescale.core.geometry.reprojection import move_shapes
from finescale.core.inputs.align import Aligned, Reading
from finescale.core.inputs.raster import Raster
from finescale.core.job.options import Layer

ROTATED = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=39.25 +lon_0=18 +R=6371229"
# Maps of the whole globe, with half their width and height.
WORLDS = {
    "EPSG:4326": (180, 90),
    "EPSG:4807": (200, 100),
    ROTATED: (180, 90),
    "ESRI:54009": (18.1e6, 9.05e6),
    "EPSG:8859": (17.3e6, 8.4e6),
    "ESRI:54030": (17.1e6, 8.7e6),
    "ESRI:54052": (20.1e6, 8.7e6),
    "+proj=sinu +lon_0=-100 +R=6371007.181": (20.1e6, 10.05e6),
    "EPSG:6933": (17367530.445, 7342230.136),
}
SEEDS = range(4)


def areal(zones, field=None, **settings):
    return disaggregate(zones, field, "arealweighting", **settings)


def vectors(crs, x, y):
    """NaN for a point that is not on the globe."""
    there, back = (pyproj.Transformer.from_crs(*pair, always_xy=True) for pair in ((crs, 4326), (4326, crs)))
    longitude, latitude = there.transform(x, y)
    with np.errstate(invalid="ignore"):
        if pyproj.CRS(crs).is_projected:
            again = back.transform(longitude, latitude)
            longitude = np.where(np.hypot(again[0] - x, again[1] - y) < 100, longitude, np.nan)
        east, north = np.radians(longitude), np.radians(latitude)
        return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north) + 0 * east], -1)


def world(random, rows):
    """A random global grid; one in degrees or grads starts at any longitude."""
    crs = str(random.choice(list(WORLDS)))
    half_width, half_height = WORLDS[crs]
    west = -half_width + (random.choice([0, half_width, random.uniform(-20, 20)]) if half_width < 1000 else 0)
    return Grid(crs, (half_width / rows, 0, west, 0, -half_height * 2 / rows, half_height), rows, 2 * rows)


def sampled(grid, split=6):
    """Unit vectors at points in each cell (rows × columns × points × 3), and the area that each stands for in km²."""
    corners = vectors(
        grid.crs, *grid.to_world(*np.meshgrid(*(np.arange(n * split + 1) / split for n in (grid.width, grid.height))))
    )
    diagonals = corners[1:, 1:] - corners[:-1, :-1], corners[1:, :-1] - corners[:-1, 1:]
    area = np.linalg.norm(np.cross(*diagonals), axis=-1) / 2 * 6371**2
    points = (corners[1:, 1:] + corners[:-1, :-1]) / 2

    def by_cell(values):
        cells = values.reshape(grid.height, split, grid.width, split, -1).swapaxes(1, 2)
        return cells.reshape(grid.height, grid.width, split**2, -1)

    return by_cell(points), by_cell(area)[..., 0]


def pattern(grid, axis):
    """The mean and the sum in each cell of a density that runs from 1 to 3 across the globe, and the whole cells."""
    points, area = sampled(grid)
    total, covered = np.nansum((2 + points @ axis) * area, axis=-1), np.nansum(area, axis=-1)
    covered[covered == 0] = np.nan
    return total / covered, total + 0 * covered, ~np.isnan(area).any(axis=-1)


def saved(name, grid, values):
    return raster(name, values, crs=grid.crs, transform=grid.transform)


def direction(random):
    axis = random.normal(size=3)
    return axis / np.linalg.norm(axis)


@pytest.mark.parametrize("seed", SEEDS)
def test_global_raster_keeps_its_total_and_pattern_on_any_grid(seed):
    random = np.random.default_rng(seed)
    coarse, fine, axis = world(random, int(random.integers(12, 18))), world(random, 40), direction(random)
    (mean, count, _), (true_mean, true_count, whole) = pattern(coarse, axis), pattern(fine, axis)
    template = saved("t.tif", fine, true_mean)
    result = areal(saved("count.tif", coarse, count), quantity="count", template=template, output_zones=None)
    assert np.nansum(result.map) == pytest.approx(np.nansum(count), rel=1e-4)
    assert np.nansum(np.abs(result.map - true_count)[whole]) < 0.08 * np.nansum(count)
    error = np.abs(areal(saved("mean.tif", coarse, mean), template=template, output_zones=None).map - true_mean)[whole]
    assert np.nanmax(error) < 0.35 and np.isnan(error).mean() < 0.02  # a coarse cell spans up to 0.3 of the pattern


@pytest.mark.parametrize("seed", SEEDS)
def test_weights_and_covariates_keep_their_sum_and_pattern_on_any_grid(seed):
    random = np.random.default_rng(100 + seed)
    source, grid, axis = world(random, int(random.choice([24, 50]))), world(random, 36), direction(random)
    (mean, count, _), (true_mean, true_count, whole) = pattern(source, axis), pattern(grid, axis)

    def read(name, values, reading):
        return Aligned.of(Raster.open(Layer(str(saved(name, source, values)))), grid, reading).read(grid.window)[0]

    sums, levels = read("count.tif", count, Reading.SUM), read("mean.tif", mean, Reading.LEVEL)
    assert np.nansum(sums) == pytest.approx(np.nansum(count), rel=2e-3)
    assert np.nansum(np.abs(sums - true_count)[whole]) < 0.05 * np.nansum(count)
    assert np.nanmax(np.abs(levels - true_mean)[whole]) < 0.2 and np.isnan(levels[whole]).mean() < 0.01


@pytest.mark.parametrize("seed", SEEDS)
def test_disc_keeps_its_count_and_place_across_seams_and_poles(seed):
    random = np.random.default_rng(200 + seed)
    grid, radius = world(random, 60), random.uniform(1e6, 3.5e6)
    longitude = random.choice([180, -30, 80, random.uniform(-180, 180)])  # the seams of these maps
    latitude = random.choice([90, -80, random.uniform(-60, 60)])
    crs = f"+proj=laea +lon_0={longitude} +lat_0={latitude} +datum=WGS84"
    disc = shapely.Point(0, 0).buffer(radius).difference(shapely.Point(0, 0).buffer(radius / 3))
    template = saved("t.tif", grid, np.zeros(grid.window[2:]))
    found = np.nan_to_num(areal(polygons([disc], crs, v=[1000]), "v", template=template).map)
    x, y = np.meshgrid(*[np.linspace(-radius, radius, 300)] * 2)  # evenly by area, as the projection keeps areas
    inside = shapely.contains_xy(disc, x, y)
    column, row = grid.locate(crs, x[inside], y[inside])
    truth = np.histogram2d(row, column, (np.arange(grid.height + 1), np.arange(grid.width + 1)))[0]
    assert found.sum() == pytest.approx(1000, rel=1e-4)
    assert np.abs(found / 1000 - truth / truth.sum()).sum() < 0.08


@pytest.mark.parametrize("crs", ["EPSG:4326", "ESRI:54009"])
def test_weights_that_are_warped_in_blocks_keep_their_sum_across_the_seam(crs):
    """Too many cells for one overlay: a strip along the equator, all round the globe."""
    weights = np.random.default_rng(0).uniform(1, 2, (40, 3600))
    source = raster("w.tif", weights, crs="EPSG:8859", transform=Affine(9500, 0, -17.1e6, 0, -9500, 19e4))
    west, size = (0, 0.25) if crs == "EPSG:4326" else (-18.1e6, 25140)
    grid = Grid(crs, (size, 0, west, 0, -size, 12 * size), 24, 1440)
    sums = Aligned.of(Raster.open(Layer(str(source))), grid, Reading.SUM).read(grid.window)
    assert np.nansum(sums) == pytest.approx(weights.sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("west", "east", "north", "expected", "said"),
    [
        (-100, 100, 20, 50, "as drawn"),
        (-170, 170, 20, 175, "the short way"),
        (-179, 179, 60, 89.5, "as drawn"),
        (-180, 180, 20, 90, None),
    ],
)
def test_wide_polygon_is_read_one_way_and_says_which(west, east, north, expected, said):
    away = raster(
        "away.tif",
        np.tile(np.abs(np.arange(360) - 179.5), (60, 1)),
        crs="EPSG:4326",
        transform=Affine(1, 0, -180, 0, -1, 60),
    )
    result = areal(away, cell_size=1, targets=polygons([shapely.box(west, 0, east, north)], 4326), output_zones=None)
    assert result.targets["away"][0] == pytest.approx(expected, rel=1e-5)
    assert [said in warning for warning in result.warnings] == [True] * bool(said)


def test_ring_that_steps_once_round_the_pole_is_a_cap():
    ring = shapely.Polygon([(longitude, -80) for longitude in range(-175, 180, 10)])
    result = areal(polygons([ring], 4326, v=[100]), "v", cell_size=5)
    np.testing.assert_allclose(result.map.sum(axis=1), [74.96, 25.04], atol=0.05)


def test_cell_on_the_date_line_is_split_and_counted_once():
    counts = np.zeros((3, 144))
    counts[1, 0] = 10
    coarse = raster("c.tif", counts, crs="EPSG:4326", transform=Affine(2.5, 0, -181.25, 0, -2.5, 3.75))
    template = raster("t.tif", np.zeros((1, 288)), crs="EPSG:4326", transform=Affine(1.25, 0, -180, 0, -2.5, 1.25))
    result = areal(coarse, quantity="count", template=template)
    np.testing.assert_allclose(result.map[0, [0, 1, -2, -1]], [5, 0, 0, 5], atol=1e-5)
    assert result.summary["totals"]["given"] == 10


def test_share_that_a_projection_cannot_show_is_unplaced():
    template = raster(
        "t.tif", np.zeros((26, 26)), crs="+proj=ortho +R=6371000", transform=Affine(5e5, 0, -65e5, 0, -5e5, 65e5)
    )
    totals = areal(polygons([shapely.box(0, -30, 170, 30)], 4326, v=[170]), "v", template=template).summary["totals"]
    assert totals["placed"] == pytest.approx(90, abs=2.1) and totals["placed"] + totals["unplaced"] == pytest.approx(
        170
    )


def test_share_beyond_a_mercator_grid_is_by_true_area():
    template = raster(
        "t.tif", np.zeros((4, 2)), crs="EPSG:3857", transform=Affine(1e6, 0, 0, 0, -3503549.84 / 4, 3503549.84)
    )
    totals = areal(polygons([shapely.box(0, 0, 10, 90)], 4326, v=[100]), "v", template=template).summary["totals"]
    assert totals["placed"] == pytest.approx(49.8, abs=0.1)  # the grid ends at 30° north, whose sine is a half


def test_equal_area_cells_stay_equal_up_to_the_poles():
    grid = Grid("EPSG:6933", (17367530.445 / 30, 0, -17367530.445, 0, -7342230.136 / 15, 7342230.136), 30, 60)
    np.testing.assert_allclose(grid.cell_area(grid.window), 510_065_622 / grid.cells, rtol=1e-6)


def test_grads_have_true_areas():
    zone = polygons([shapely.box(1, 50, 2, 51)], 4807, v=[1])
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(0, 45, 0.9, 45.9).segmentize(0.01))[0] / 1e6
    assert np.nanmean(areal(zone, "v", cell_size=0.1, output_rate="r.tif").read("OUTPUT_RATE")) == pytest.approx(
        1 / area, rel=1e-4
    )


def test_lines_and_points_are_cut_at_a_seam():
    line, point = move_shapes(
        np.array([shapely.LineString([(-40, 0), (-20, 0)]), shapely.Point(150, 0)]), "EPSG:4326", "EPSG:8859"
    )
    assert (
        len(line.geoms) == 2
        and line.length == pytest.approx(17243959.06 * 20 / 180)
        and point.centroid.x == pytest.approx(0)
    )


@pytest.mark.parametrize(
    ("bounds", "size", "name"),
    [
        ((10, 50, 11, 51), 5000, "UTM zone 32N"),
        ((178, -18, 181, -16), 9000, "UTM zone 60S"),
        ((-10, 35, 30, 70), 1e5, "azimuthal"),
        ((-180, -60, 180, 80), 5e5, "Equal Earth"),
    ],
)
def test_cell_size_in_metres_on_zones_in_degrees_chooses_a_crs(bounds, size, name):
    result = areal(polygons([shapely.box(*bounds)], 4326, v=[100]), "v", cell_size=size)
    assert name in pyproj.CRS(result.summary["grid"]["crs"]).name and result.summary["grid"]["transform"][0] == size
    assert "taken as metres" in result.warnings[0] and np.nansum(result.map) == pytest.approx(100)


def test_cell_size_that_may_be_degrees_is_refused():
    with pytest.raises(FinescaleError, match="is in degrees"):
        areal(polygons([shapely.box(10, 50, 11, 51)], 4326, v=[1]), "v", cell_size=1)
