"""Parts that add up to their total in every cell, and to their values in every zone."""

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from regions import block_sums, box, opened, polygons, raster, rmse, smooth, squares, voronoi
from scipy.special import expit

from finescale import FinescaleError, disaggregate, run
from finescale.core.models.terms import Line, Link, Regression
from finescale.core.parts.raking import rake
from finescale.core.parts.whole import apportion

PARTS = ["young", "old"]


def row_of_zones(total, young, old, **more):
    """Each of 2 × 2 cells."""
    names = ["Ash", "Birch", "Cedar", "Elm"][: len(total)]
    columns = {
        name: np.array(values, float) for name, values in dict(total=total, young=young, old=old, **more).items()
    }
    return polygons(squares(1, len(total), 2), name=names, **columns)


def mapped(zones, method="arealweighting", **parameters):
    return disaggregate(zones, "total", method, **{"part_fields": PARTS, "cell_size": 100, **parameters})


def by_zone(result, side=2):
    return np.array([block_sums(band, side).ravel() for band in result.map])


def population(share, people, side):
    """The young of each cell, drawn with the chance `share`, and the zones that count them."""
    young = np.random.default_rng(3).binomial(people, share)
    sums = {name: block_sums(cells, side).ravel() for name, cells in (("total", people), ("young", young))}
    return young, polygons(squares(*np.array(people.shape) // side, side), **sums, old=sums["total"] - sums["young"])


def test_the_bands_are_the_total_and_then_its_parts():
    result = mapped(row_of_zones([40], [10], [30]), weights=raster("w.tif", [[1, 2], [3, 4]]))
    np.testing.assert_allclose(result.map, np.multiply.outer([4, 1, 3], [[1, 2], [3, 4]]), rtol=1e-6)
    with rasterio.open(result.outputs["OUTPUT"]) as file:
        assert file.descriptions == ("total", "young", "old")


def test_raking_agrees_with_proportional_fitting_of_each_zones_table():
    random = np.random.default_rng(0)
    layer, weights = random.normal(size=(4, 8)), random.gamma(2, size=(4, 8))
    layers = {"covariates": raster("x.tif", layer), "weights": raster("w.tif", weights)}
    goal = np.array([[0.2, 0.0], [0.7, 0.5], [0.1, 0.5]])
    scores = [Regression(0.0, (Line(0, 0.0, slope),), Link.exponential()) for slope in (-4.0, 0.0, 4.0)]
    with opened("arealweighting", input=polygons(squares(1, 2, 4), v=[1, 1]), field="v", **layers) as (_, problem):
        tile = problem.study.source.load(problem.study.keys[0])
        found = np.array([share.predict(tile) for share in rake(problem.study, scores, goal)[0]])
    for zone, pieces in enumerate(np.split(np.arange(32), 2)):
        table, weight = np.array([score.predict(tile)[pieces] for score in scores], float), tile.weight[pieces]
        for _ in range(3000):
            table *= (goal[:, zone] * weight.sum() / np.maximum(table.sum(axis=1), 1e-300))[:, None]
            table *= weight / table.sum(axis=0)
        np.testing.assert_allclose(found[:, pieces], table / weight, atol=1e-6)


def test_the_largest_remainders_get_what_rounding_leaves():
    assert apportion(np.array([10.0]), np.array([[0.26], [0.37], [0.37], [0.0]])).ravel().tolist() == [2, 4, 4, 0]


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 14), st.integers(2, 6), st.sampled_from([1, 30, 1e8]), st.booleans())
def test_both_margins_hold_whatever_the_tiles(seed, zone_count, part_count, size, whole):
    random = np.random.default_rng(seed)
    parts = random.poisson(size * random.gamma(0.7, size=(part_count, zone_count)))
    parts *= random.random(parts.shape) > 0.25
    names = [f"part{number}" for number in range(part_count)]
    zones = polygons(voronoi(zone_count, box(0, 0, 40, 24), random), total=parts.sum(axis=0), **dict(zip(names, parts)))
    weights = raster("w.tif", random.gamma(1, size=(24, 40)) * (random.random((24, 40)) > 0.3))
    common = {"part_fields": names, "weights": weights, "whole_numbers": whole, "targets": zones[["geometry"]]}
    result, tiled = mapped(zones, **common), mapped(zones, **common, tile_size=16)
    bands, tolerance = result.map, 0 if whole else 1e-6
    assert bands.min() >= 0 and (not whole or (bands % 1 == 0).all())
    np.testing.assert_allclose(bands[1:].sum(axis=0), bands[0], rtol=tolerance)
    np.testing.assert_allclose(bands[1:].sum(axis=(1, 2)), parts.sum(axis=1), rtol=tolerance)
    np.testing.assert_allclose(result.targets[names].T, parts, rtol=1e-12 if whole else 1e-6)
    np.testing.assert_allclose(tiled.map, bands, rtol=1e-5 if size > 30 else 10 * tolerance, atol=2 * (size > 30))


def test_workers_give_the_same_whole_numbers_and_limits():
    random = np.random.default_rng(0)
    people, layer = random.poisson(3, (96, 96)), smooth((96, 96), 3, random)
    zones = population(expit(layer), people, 12)[1]
    common = {"covariates": raster("x.tif", layer), "whole_numbers": True}
    alone = mapped(zones, **common, workers=1, output_uncertainty="a.tif")
    pooled = mapped(zones, **common, workers=2, tile_size=16, output_uncertainty="b.tif")
    np.testing.assert_array_equal(pooled.map, alone.map)
    np.testing.assert_allclose(pooled.read("OUTPUT_UNCERTAINTY"), alone.read("OUTPUT_UNCERTAINTY"), 1e-3, 1e-3)


@pytest.mark.parametrize("method", ["pycnophylactic", "laplacelm", "atprk"])  # calibrated, draws, and own limits
def test_each_kind_of_method_keeps_its_total_and_gives_parts_with_limits(region, method):
    young = region.zones["count"] * np.linspace(0, 0.6, 24)
    zones = region.zones.assign(young=young, old=region.zones["count"] - young)
    targets = polygons([*squares(4, 5, 12), zones.geometry[5]])
    common = {**region.settings(method), "targets": targets}
    alone = disaggregate(zones, "count", **common, output_uncertainty="a.tif")
    result = disaggregate(zones, "count", **common, part_fields=PARTS, output_uncertainty="b.tif")
    bands, limits, table = result.map, result.read("OUTPUT_UNCERTAINTY"), result.targets
    np.testing.assert_array_equal(bands[0], alone.map)
    np.testing.assert_array_equal(limits[:3], alone.read("OUTPUT_UNCERTAINTY"))
    np.testing.assert_allclose(bands[1] + bands[2], bands[0], rtol=1e-6)
    np.testing.assert_allclose(result.audit.young_placed, young, rtol=1e-6)
    np.testing.assert_allclose(table.young + table.old, table["count"], rtol=1e-6)
    assert (limits[1::3] <= bands).all() and (bands <= limits[2::3]).all() and limits.min() >= 0
    in_one_zone = region.fractions.max(axis=0).reshape(48, 60) > 1 - 1e-9
    assert (limits[6] * bands[0] >= 0.999 * limits[0] * bands[2])[in_one_zone].all()
    assert (table.old_sd[:-1] > 0).all() and table.old_sd.iloc[-1] < 1e-3 * table.old.iloc[-1]


def test_a_share_changes_smoothly_across_borders():
    share = np.tile(np.linspace(0.1, 0.7, 60), (60, 1))
    total, young, _ = mapped(population(share, np.full((60, 60), 5000), 10)[1]).map
    stepped = np.kron(block_sums(share, 10) / 100, np.ones((10, 10)))
    assert rmse(young / total, share) < 0.5 * rmse(stepped, share)


def test_a_covariate_is_used_only_if_the_shares_follow_it():
    random = np.random.default_rng(0)
    cause, other = smooth((60, 60), 2, random), smooth((60, 60), 2, random)
    share, people = expit(cause - 1), np.full((60, 60), 500)
    zones, weights = population(share, people, 6)[1], raster("w.tif", people)
    plain = mapped(zones, weights=weights).map
    informed, misled = (mapped(zones, weights=weights, covariates=raster("x.tif", layer)) for layer in (cause, other))
    assert rmse(informed.map[1] / 500, share) < 0.4 * rmse(plain[1] / 500, share)
    assert informed.summary["fields"]["young"]["diagnostics"]["uses_covariates"]
    np.testing.assert_allclose(misled.map, plain, rtol=1e-4)


def test_the_limits_hold_the_error_of_the_share_where_the_total_is_known():
    random = np.random.default_rng(0)
    people = random.poisson(200, (72, 72))
    share = expit(sum(0.4 * smooth((72, 72), scale, random) for scale in (1, 2, 4, 8)) - 1)
    young, zones = population(share, people, 6)
    targets = polygons(squares(24, 24, 3))
    result = mapped(zones, weights=raster("w.tif", people), targets=targets, output_uncertainty="u.tif")
    sd, lower, upper = result.read("OUTPUT_UNCERTAINTY")[3:6]
    assert ((lower <= young) & (young <= upper)).mean() > 0.88 and np.std((young - result.map[1]) / sd) > 0.5
    assert result.targets.assign(y=block_sums(young, 3).ravel()).eval("young_lower <= y <= young_upper").mean() > 0.88


def test_a_part_that_a_zone_lacks_is_zero_there_and_sure():
    share = np.kron(np.arange(16).reshape(4, 4) / 20, np.ones((4, 4)))
    people = np.random.default_rng(0).poisson(50, (16, 16))
    result = mapped(population(share, people, 4)[1], output_uncertainty="u.tif")
    assert not result.map[1, :4, :4].any() and not result.read("OUTPUT_UNCERTAINTY")[3:6, :4, :4].any()


def test_a_rounding_gap_is_named_and_scaled_away():
    result = mapped(row_of_zones([100, 200], [40, 50], [60, 148]))
    np.testing.assert_allclose(by_zone(result)[1], [40, 50 * 200 / 198], rtol=1e-6)
    assert any("Birch" in text and "a gap of 2." in text for text in result.warnings)
    assert result.audit.young_note.tolist() == ["", "was scaled to the total"]


@pytest.mark.parametrize(
    ("old", "words"),
    [([60, 111], "Birch.*a gap of 39.*missing group"), ([60, 181], "Birch.*a gap of 31.*overlap"), ([60, -9], "NULL")],
)
def test_parts_that_miss_their_total_are_refused(old, words):
    with pytest.raises(FinescaleError, match=words):
        mapped(row_of_zones([100, 200], [40, 50], old))


def test_a_small_group_that_every_zone_lacks_is_no_rounding():
    with pytest.raises(FinescaleError, match="missing group"):
        mapped(polygons(squares(4, 4, 2), total=[20] * 16, young=[7] * 16, old=[11] * 16))


@pytest.mark.parametrize("whole", [False, True])
def test_known_values_are_kept_and_unknown_ones_share_the_rest(whole):
    nan = np.nan
    zones = row_of_zones([100, 100, 100, nan], [20, 20, 50, 10], [20, nan, nan, 10], other=[60, 60, nan, 30])
    result = mapped(zones, part_fields=[*PARTS, "other"], whole_numbers=whole)
    expected = [[100, 100, 100, 50], [20, 20, 50, 10], [20, 20, 12.5, 10], [60, 60, 37.5, 30]]
    np.testing.assert_allclose(by_zone(result), expected, atol=0.5 if whole else 0.01)
    assert any("Elm" in text and "sum of the parts" in text for text in result.warnings)


def test_a_zone_of_unknown_value_gets_predicted_shares():
    result = mapped(row_of_zones([100, np.nan, 100], [25, np.nan, 25], [75, np.nan, 75]), "pycnophylactic")
    np.testing.assert_allclose(by_zone(result)[:, 1], [100, 25, 75], rtol=1e-2)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"field": ["total", "other"]}, "exactly one FIELD"),
        ({"quantity": "mean"}, "counts only"),
        ({"part_fields": ["young"]}, "at least two"),
        ({"part_fields": ["young", "Total"]}, "twice"),
        ({"part_fields": ["young", "olde"]}, "olde"),
        ({"lower": -1}, "LOWER"),
        ({"input": None, "field": None, "input_raster": "coarse.tif"}, "polygon zones"),
    ],
)
def test_what_has_no_parts_is_refused(parameters, words):
    raster("coarse.tif", [[1, 2]])
    usual = {"input": row_of_zones([9], [4], [5], other=[1]), "field": "total", "part_fields": PARTS}
    with pytest.raises(FinescaleError, match=words):
        run("arealweighting", **usual | parameters, output="map.tif")


def test_a_saved_model_holds_the_total_and_takes_parts_again(region):
    young = region.zones["count"] * np.linspace(0.1, 0.6, 24)
    zones = region.zones.assign(young=young, old=region.zones["count"] - young)
    common = {"covariates": region.covariates, "part_fields": PARTS}
    fitted = disaggregate(zones, "count", "laplacelm", **common, output_model="model.zip")
    applied = disaggregate(zones, "count", "applymodel", **common, model="model.zip")
    np.testing.assert_allclose(applied.map, fitted.map, rtol=1e-4)
