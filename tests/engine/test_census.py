"""Medians from brackets, whole parts and H3 cells."""

import geopandas as gpd
import h3
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from regions import box, polygons, raster, smooth, squares, voronoi

import finescale
from finescale.core.targets.whole import whole_parts

BRACKETS = ["low", "middle", "high"]


def median_of(*counts, limits="0,10,20", **more):
    zones = polygons([box(0, 0, 9, 9)], **{name: [count] for name, count in zip(BRACKETS + ["a", "b", "c"], counts)})
    return finescale.transfer(
        zones, bracket_fields=BRACKETS, bracket_limits=limits, targets=zones[["geometry"]], **more
    )


@pytest.mark.parametrize(
    ("counts", "median"),
    [
        ((10, 20, 10), 15),
        ((40, 0, 0), 5),
        ((30, 5, 5), 20 / 3),
        ((5, 5, 10), 20),
        ((10, 0, 10), 15),
        ((0, 0, 0), np.nan),
    ],
)
def test_the_median_is_linear_within_its_bracket(counts, median):
    assert median_of(*counts).targets["median"].astype(float)[0] == pytest.approx(median, nan_ok=True)


def test_nothing_is_invented_in_the_open_bracket():
    result = median_of(5, 5, 11)
    assert result.targets.loc[0, ["median", "median_sd", "median_upper"]].isna().all()
    assert result.targets["median_lower"][0] == 20
    assert "'high', is open. In 1 targets the median" in result.warnings[-1]


def test_the_median_s_margin_follows_from_those_of_the_brackets():
    # The share below the median may be off by √((½ × 6)² + (0 × 9)² + (½ × 8)²) / 100, a tenth of its bracket's.
    got = median_of(25, 50, 25, 6, 9, 8, error_fields=["a", "b", "c"], level=0.9).targets
    assert got.loc[0, ["median", "median_moe", "median_lower", "median_upper"]].tolist() == pytest.approx(
        [15, 1, 14, 16]
    )
    near_the_top = median_of(25, 27, 48, 6, 9, 8, error_fields=["a", "b", "c"]).targets
    assert near_the_top.loc[0, ["median_moe", "median_upper"]].isna().all()


@pytest.mark.parametrize("limits", ["0, 2.5, 20", "0;2,5;20", "0 2.5 20", [0, 2.5, 20]])
def test_limits_as_people_write_them(limits):
    assert median_of(10, 20, 10, limits=limits).targets["median"][0] == 11.25


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ("0,10,000,25,000", "5 numbers"),
        ("0;10.000;25.000", "'10.000'"),
        ("0,10,20,30", "last bracket is open"),
        ("0,20,10", "must rise"),
        ("0,10,inf", "'inf'"),
        (None, "BRACKET_LIMITS"),
    ],
)
def test_limits_that_could_be_misread_are_refused(limits, message):
    with pytest.raises(finescale.FinescaleError, match=message):
        median_of(1, 2, 3, limits=limits)


def test_a_zone_that_lacks_a_bracket_is_left_out_of_the_median():
    zones = polygons(squares(1, 2, 10), low=[10, 500], middle=[20, None], high=[10, 0])
    result = finescale.transfer(
        zones, bracket_fields=BRACKETS, bracket_limits="0,10,20", targets=polygons([box(0, 0, 20, 10)])
    )
    assert result.targets.loc[0, ["median", "median_covered"]].tolist() == pytest.approx([15, 0.5])
    assert "lacks the count of a bracket" in result.warnings[0]


def test_the_median_s_limits_hold_the_median_of_the_households():
    random, edges = np.random.default_rng(0), np.array([0, 10, 15, 20, 25, 30, 40, 50, 65, 80, 100, 150, 1e9])
    incomes = np.exp(3.5 + 0.3 * smooth((60, 60), 4, random)[..., None] + 0.6 * random.normal(size=(60, 60, 8)))

    def grouped(side):
        return incomes.reshape(60 // side, side, -1, side, 8).transpose(0, 2, 1, 3, 4).reshape((60 // side) ** 2, -1)

    counts = {f"b{n}": own for n, own in enumerate(np.array([np.histogram(z, edges)[0] for z in grouped(10)]).T)}
    zones, targets = polygons(squares(6, 6, 10), **counts), polygons(squares(15, 15, 4))
    got = finescale.transfer(zones, bracket_fields=[*counts], bracket_limits=[*edges[:-1]], targets=targets).targets
    truth = np.median(grouped(4), axis=1)
    assert 0.88 < np.mean((got["median_lower"] <= truth) & (truth <= got["median_upper"])) < 0.999
    assert 0.6 < np.std((got["median"] - truth) / got["median_sd"]) < 1.3


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 9), st.integers(1, 12), st.integers(1, 15))
def test_whole_parts_are_rounded_up_or_down_and_keep_each_zone(seed, parts, zones, each):
    random = np.random.default_rng(seed)
    counts = random.poisson(random.choice([0.5, 5, 500]), (parts, zones))
    exact = (counts[..., None] * random.dirichlet(np.ones(each), zones)).reshape(parts, -1)
    shuffle = random.permutation(zones * each)
    whole = whole_parts(exact[:, shuffle], np.argsort(shuffle))[:, np.argsort(shuffle)]
    assert (whole % 1 == 0).all()
    assert (np.abs(whole - np.vstack([exact.sum(axis=0), exact])) < 1).all()
    np.testing.assert_array_equal(whole[0], whole[1:].sum(axis=0))
    np.testing.assert_array_equal(whole[1:].reshape(parts, zones, each).sum(axis=2), counts)


@pytest.mark.parametrize("algorithm", ["transfer", "arealweighting", "auto"])
def test_whole_parts_add_up_in_every_target(algorithm):
    random = np.random.default_rng(0)
    parts = {"young": random.poisson(40, 16), "old": random.poisson(90, 16), "rare": random.poisson(0.7, 16)}
    zones, more = polygons(squares(4, 4, 8), pop=sum(parts.values()), **parts), {"cell_size": 150}
    targets = polygons([*voronoi(60, box(0, 0, 32, 32), random), box(50, 50, 51, 51)])
    run, more = getattr(finescale, algorithm), {} if algorithm == "transfer" else more
    got = run(zones, "pop", part_fields=[*parts], whole_numbers=True, targets=targets, **more).targets
    assert got.loc[60, ["pop", *parts]].isna().all()
    assert (got[["pop", *parts]][:60] % 1 == 0).all(axis=None)
    np.testing.assert_array_equal(got[[*parts]][:60].sum(axis=1), got["pop"][:60])
    np.testing.assert_array_equal(got[[*parts]].sum(), zones[[*parts]].sum())
    assert ((got["young_lower"] <= got["young"]) & (got["young"] <= got["young_upper"]))[:60].all()


def test_a_method_s_targets_get_whole_numbers_that_keep_each_zone():
    zones, targets = polygons(squares(1, 2, 21), pop=[100, 53]), polygons(squares(3, 6, 7))
    got = finescale.arealweighting(zones, "pop", targets=targets, cell_size=400, whole_numbers=True).targets["pop"]
    assert got.dtype.kind == "i"
    assert got.to_numpy().reshape(3, 2, 3).sum(axis=(0, 2)).tolist() == [100, 53]


def test_unknown_parts_share_what_the_others_leave():
    zones = polygons(squares(1, 2, 10), pop=[100, 50], a=[20, 10], b=[20, None], c=[60, None])
    got = finescale.transfer(zones, "pop", part_fields=["a", "b", "c"], targets=zones[["geometry"]]).targets
    assert got.loc[1, ["a", "b", "c"]].tolist() == pytest.approx([10, 10, 30])
    assert got.loc[1, ["a_sd", "b_sd"]].tolist() == pytest.approx([0, 40 * (0.25 * 0.75 / 2) ** 0.5])


def test_parts_share_their_total_s_margin_and_a_missing_margin_is_a_usual_one():
    zones = polygons(squares(1, 2, 10), pop=[99, 399], a=[33, 133], b=[66, 266], error=[10, None])
    given = {"part_fields": ["a", "b"], "error_fields": "error", "error_level": 0.6827, "targets": zones[["geometry"]]}
    got = finescale.transfer(zones, "pop", **given).targets
    np.testing.assert_allclose(got[["pop_sd", "a_sd"]], [[10, 10 / 3], [20, 20 / 3]], rtol=1e-3)
    assert got["pop_moe"].isna().tolist() == [False, True]


PLACES = {
    "a town in metres": (box(0, 0, 50, 40), "EPSG:3035", 8),
    "a ring": (box(0, 0, 90, 90) - box(20, 20, 70, 70), "EPSG:3035", 8),
    "a thin strip": (box(0, 0, 300, 0.1), "EPSG:3035", 8),
    "less than a cell": (box(0, 0, 1, 1), "EPSG:3035", 0),
    "degrees": (shapely.box(-73.1, 41.2, -72.8, 41.4), "EPSG:4326", 7),
    "beyond 180": (shapely.box(179, -17, 181, -16), "EPSG:4326", 5),
    "both sides of 180": (shapely.box(179, -17, 180, -16) | shapely.box(-180, -17, -179, -16), "EPSG:4326", 5),
    "over 180 in metres": (shapely.box(2.0e6, 3.9e6, 2.3e6, 4.0e6), "EPSG:3460", 5),
    "the pole": (shapely.box(-3e5, -3e5, 3e5, 3e5), "EPSG:3031", 3),
    "the world": (shapely.box(-180, -60, 180, 75), "EPSG:4326", 1),
}


@pytest.mark.parametrize("place", PLACES)
def test_h3_cells_cover_the_zones_and_are_those_of_their_index(place):
    shape, crs, resolution = PLACES[place]
    zones = polygons([shape], crs, pop=[1000])
    got = finescale.transfer(zones, "pop", h3_resolution=resolution).targets
    assert got.crs == crs and got["h3"].is_unique and got["pop"].sum() == pytest.approx(1000)
    spots = zones.sample_points(300, rng=0).explode().to_crs(4326)
    assert {h3.latlng_to_cell(spot.y, spot.x, resolution) for spot in spots} <= set(got["h3"])
    middles = gpd.GeoSeries(got.representative_point()).to_crs(4326)
    assert [h3.latlng_to_cell(spot.y, spot.x, resolution) for spot in middles] == got["h3"].tolist()
    whole = got[got["pop_covered"] == 1]  # each gets its true area's share
    density = whole["pop"] / [h3.cell_area(cell) for cell in whole["h3"]]
    np.testing.assert_allclose(density, density.median(), rtol=0.02)


def test_too_many_h3_cells_or_two_kinds_of_targets_are_refused():
    zones = polygons([box(0, 0, 1000, 1000)], pop=[1])
    with pytest.raises(finescale.FinescaleError, match="use at most 11"):
        finescale.transfer(zones, "pop", h3_resolution=15)
    with pytest.raises(finescale.FinescaleError, match="targets once"):
        finescale.auto(zones, "pop", h3_resolution=0, hexagon_size=500)


@pytest.mark.parametrize("made", [{"hexagon_size": 700}, {"h3_resolution": 8}])
@pytest.mark.parametrize("crs", ["EPSG:3035", "EPSG:4326"])
def test_a_method_makes_the_cells_that_transfer_does(made, crs):
    zones = polygons(squares(3, 3, 12), pop=np.arange(9) * 100 + 50).to_crs(crs)
    mapped = finescale.arealweighting(zones, "pop", template=raster("grid.tif", np.ones((36, 36))), **made)
    moved = finescale.transfer(zones, "pop", **made).targets
    assert shapely.hausdorff_distance(*(each.to_crs(3035).geometry for each in (mapped.targets, moved))).max() < 0.1
    np.testing.assert_allclose(mapped.targets["pop"], moved["pop"], atol=0.05)
    assert not [warning for warning in mapped.warnings if "targets" in warning]


def test_hexagons_over_a_coarse_raster():
    got = finescale.arealweighting(
        raster("coarse.tif", [[5, 5], [5, 5]], 1000), cell_size=100, hexagon_size=400
    ).targets
    np.testing.assert_allclose(got["coarse"], 5)
    assert got.area @ got["coarse_covered"] == pytest.approx(4e6)
