"""Finer values test the map, scale its limits, and are then given back."""

from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from regions import QUICK, block_sums, box, polygons, raster, rmse, smooth, squares, voronoi
from scipy import sparse, stats

from finescale import FinescaleError, applymodel, disaggregate
from finescale.core import constants
from finescale.core.numerics.raking import shifted, shifts
from finescale.core.uncertainty import owner
from finescale.core.uncertainty.scale import scale_from, worth

SIDE = 96
CELLS = np.array(squares(SIDE, SIDE, 1))


def rough(seed=0):
    random = np.random.default_rng(seed)
    return sum(smooth((SIDE, SIDE), scale, random) for scale in (0.5, 1, 2, 4, 8)) / 5**0.5


def stations(truth, count, seed=1):
    cells = np.random.default_rng(seed).choice(truth.size, count, replace=False)
    return cells, {"finer": polygons(shapely.centroid(CELLS[cells]), k=truth.ravel()[cells]), "finer_field": "k"}


def two_zones(values, shapes, known, **settings):
    """Of 4 × 4 cells each, side by side."""
    finer = polygons(shapes, name=[f"block {chr(65 + n)}" for n in range(len(known))], k=known)
    zones = polygons(squares(1, 2, 4), name=["West", "East"], v=values)
    return disaggregate(zones, "v", "arealweighting", cell_size=100, finer=finer, finer_field="k", **settings)


@pytest.mark.parametrize("quantity", ["mean", "count"])
@pytest.mark.parametrize("wrong", [1 / 3, 3], ids=["too narrow", "too wide"])
def test_they_mend_limits_that_are_three_times_off(monkeypatch, quantity, wrong):
    truth = 50 + rough() if quantity == "mean" else 1000 * np.exp(0.3 * rough())
    coarse = raster("c.tif", block_sums(truth, 6) / (36 if quantity == "mean" else 1), 600)
    cells, finer = stations(truth, 150)
    if quantity == "count":
        finer["finer"].geometry = CELLS[cells]
    others = np.setdiff1d(np.arange(truth.size), cells)  # which the map never sees

    def needed(**finer):
        """The factor by which the limits would have to widen, to hold 95% of the other cells."""
        settings = {"quantity": quantity, "cell_size": 100, "output_uncertainty": "u.tif"}
        result = disaggregate(coarse, None, "pycnophylactic", **settings, **finer)
        _, lower, upper = result.read("OUTPUT_UNCERTAINTY")
        margin = np.where(truth > result.map, upper, lower) - result.map
        return np.quantile((truth - result.map).ravel()[others] / margin.ravel()[others], 0.95)

    factor = (wrong * needed()) ** 2
    for name in ("MEAN_FIELD", "MEAN_DETAIL", "COUNT_FIELD"):
        monkeypatch.setattr(constants, name, factor * getattr(constants, name))
    assert needed() == pytest.approx(1 / wrong, rel=0.15)
    assert needed(**finer) == pytest.approx(1, abs=0.2)  # so many values tell it to about a tenth


@pytest.mark.parametrize("quantity", ["mean", "count"])
def test_they_give_limits_where_the_zones_are_too_few(quantity):
    truth = 50 + rough() if quantity == "mean" else 1000 * np.exp(0.3 * rough())
    zones = polygons(squares(2, 2, 48), v=block_sums(truth, 48).ravel() / (48**2 if quantity == "mean" else 1))
    cells, finer = stations(truth, 100)
    finer["finer"].geometry = CELLS[cells]
    result = disaggregate(zones, "v", quantity=quantity, cell_size=100, output_uncertainty="u.tif", **finer)
    _, lower, upper = result.read("OUTPUT_UNCERTAINTY")
    assert 0.9 < np.delete((lower <= truth) & (truth <= upper), cells).mean() < 0.99
    assert result.summary["finer"]["coverage"] is None


def test_the_error_is_that_of_the_map_before_it_saw_them():
    x = smooth((SIDE, SIDE), 2, np.random.default_rng(5))
    truth = 50 + rough() + 2 * x
    means, (cells, finer) = block_sums(truth, 6) / 36, stations(truth, 80)
    settings = {"method": "arealweighting", "covariates": raster("x.tif", x), "output_uncertainty": "u.tif"}
    first = disaggregate(raster("c.tif", means, 600), **settings)
    (_, lower, upper), errors = first.read("OUTPUT_UNCERTAINTY"), (first.map - truth).ravel()[cells]
    final = disaggregate("c.tif", output_report="r.html", **settings, **finer)
    found, even = final.summary["finer"], np.abs(np.kron(means, np.ones((6, 6))) - truth).ravel()[cells].mean()
    assert [found["count"], found["mae"], found["bias"], found["even_mae"], found["coverage"]] == pytest.approx(
        [80, np.abs(errors).mean(), errors.mean(), even, ((lower <= truth) & (truth <= upper)).ravel()[cells].mean()],
        abs=1e-4,
    )
    page = Path("r.html").read_text("utf-8")
    assert f"off by {found['mae']:.3g} on average." in page and f"spread was off by {even:.3g}" in page
    assert "On the finer values its error was" in page and "an estimate from the zones" not in page


def test_values_that_the_map_has_seen_measure_nothing(region):
    settings = {**region.settings("atprk"), "output_uncertainty": "u.tif", "quantity": "mean"}
    points = polygons(shapely.centroid(squares(48, 60, 1))[::97], k=region.truth.ravel()[::97])
    both = disaggregate(region.zones, "mean", points=points, point_field="k", finer=points, finer_field="k", **settings)
    assert "finer" not in both.summary
    plain = disaggregate(region.zones, "mean", **settings)
    limits, repeated = (
        plain.read("OUTPUT_UNCERTAINTY"),
        disaggregate(region.zones, "mean", finer=region.zones[:9], finer_field="mean", **settings),
    )
    assert "finer" not in repeated.summary and not repeated.warnings[len(plain.warnings) :]
    assert np.median(repeated.read("OUTPUT_UNCERTAINTY")[0] / limits[0]) == pytest.approx(1, abs=0.01)


def test_a_few_or_clustered_values_move_the_limits_less():
    def scale(count, zones):
        factors = 2 * stats.t.ppf(0.5 + (np.arange(count) + 0.5) / count / 2, constants.TAILS)
        return scale_from(factors / stats.t.ppf(0.975, constants.TAILS), worth(np.arange(count) % zones, 500), 0.95)

    assert 1 < scale(3, 3) < 1.3 and scale(3, 3) < scale(300, 1) < 1.7 < scale(300, 300)
    assert scale(5000, 500) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("quantity", "values", "known", "rest"),
    [
        ("count", [160, 32], 100, 5),
        ("count", [-160, 32], 20, -15),
        ("mean", [10, 20], 4, 12),
        ("count", [160, 32], 0, 40 / 3),
    ],
)
def test_the_rest_of_the_zone_takes_what_a_polygon_leaves(quantity, values, known, rest):
    result = two_zones(values, [box(0, 0, 2, 2)], [known], quantity=quantity)
    per_cell = 1 if quantity == "mean" else 1 / 4
    expected = np.hstack([np.full((4, 4), float(rest)), np.full((4, 4), values[1] * per_cell**2)])
    expected[:2, :2] = known * per_cell
    np.testing.assert_allclose(result.map, expected, atol=0.03 if known == 0 else 2e-3)
    assert not [text for text in result.warnings if "block A" in text]


def test_a_polygon_across_a_border_is_raked_as_a_table_would_be():
    result = two_zones([160, 160], [box(3, 0, 6, 4)], [200])
    table = np.array([[41.0, 120], [82, 80]])  # zones × (inside, outside), with a fiftieth of the known rate mixed in
    table[:, 0] = 0.98 * np.array([40, 80]) + 0.02 * 200 * np.array([1, 2]) / 3
    for _ in range(200):
        table *= [200, 120] / table.sum(axis=0)
        table *= 160 / table.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(result.map[0, [3, 0, 4, 7]], table.ravel() / [4, 12, 8, 8], rtol=1e-3)


def test_a_value_that_its_zone_cannot_hold_is_named_with_its_gap_and_left_out():
    result = two_zones([100, 32], [box(0, 0, 2, 2), box(2, 0, 4, 2)], [130, 40])
    np.testing.assert_allclose(result.map[[0, 0, 3], [0, 3, 0]], [5, 10, 5], rtol=1e-3)
    (warning,) = [text for text in result.warnings if "contradict" in text]
    assert (
        "1 (block A) in zone 1 (West) has 130 where 100 would fit, a gap of 30." in warning and "block B" not in warning
    )
    assert result.summary["finer"]["mae"] == pytest.approx(15)


def test_values_that_together_exceed_their_zone_are_named_and_scaled_to_it():
    result = two_zones([100, 32], [box(0, 0, 2, 2), box(2, 0, 4, 2)], [63, 42])
    np.testing.assert_allclose(block_sums(result.map, 2)[:, :2], [[60, 40], [0, 0]], atol=0.5)
    assert any("2 of the values" in text and "has 63 where" in text for text in result.warnings)


def test_blocks_that_fill_a_zone_but_for_a_sliver_share_a_gap():
    result = two_zones([10, 20], [box(0, 0, 2, 4), box(2, 0, 3.99, 4)], [9, 13], quantity="mean")
    np.testing.assert_allclose(result.map[0, :5], np.array([9, 9, 13, 13, 22]) * 10 / 11, atol=0.4)
    assert any("2 of the values of" in text and "contradict" in text for text in result.warnings)


def test_polygons_that_the_cells_cannot_hold_or_that_lie_outside_are_named():
    shapes = [box(0, 0, 0.5, 1), box(0.5, 0, 1, 1), box(7, 0, 10, 2), box(20, 0, 21, 1), box(4, 0, 5, 1)]
    warnings = two_zones([160, 32], shapes, [2, 18, 9, 9, np.nan]).warnings
    assert any("CELL_SIZE" in text and "block A" in text and "block B" in text for text in warnings)
    assert any("2 of the features" in text and "3 (block C), 4 (block D)" in text for text in warnings)


def test_polygons_inside_other_polygons_are_given_back_too():
    result = two_zones([160, 32], [box(0, 0, 4, 3), box(0, 0, 2, 3), box(2, 0, 4, 3)], [90, 30, 60])
    np.testing.assert_allclose(result.map[[0, 0, 3], [0, 3, 0]], [5, 10, 17.5], rtol=1e-3)


@pytest.mark.parametrize("method", [name for name in QUICK if name != "cnn"])
@pytest.mark.parametrize("quantity", ["count", "mean"])
def test_every_method_gives_back_polygons_and_zones_and_is_sure_of_them(region, method, quantity):
    shapes = voronoi(90, box(0, 0, 60, 48), np.random.default_rng(2))[::4]
    fractions = shapely.area(shapely.intersection(shapes[:, None], np.array(squares(48, 60, 1)))) / 100**2
    known = fractions @ region.truth.ravel() / (fractions.sum(axis=1) if quantity == "mean" else 1)
    finer, count = polygons(shapes, k=known).to_crs(4326), len(known)
    targets = polygons([*shapes, *region.zones.geometry, box(0, 0, 30, 24)])
    settings = {"quantity": quantity, "targets": targets, "output_uncertainty": "u.tif", **region.settings(method)}
    result = disaggregate(region.zones, quantity, finer=finer, finer_field="k", **settings)
    values, sd = result.targets[quantity].to_numpy(), result.targets[f"{quantity}_sd"].to_numpy()
    np.testing.assert_allclose(values[:count], known, rtol=1e-3)
    np.testing.assert_allclose(values[count:-1], region.zones[quantity], rtol=1e-6)
    assert (sd[:-1] < 1e-3 * values[:-1]).all() and sd[-1] > 0 and result.summary["finer"]["count"] == count


def test_what_polygons_leave_of_a_zone_is_known_and_cells_inside_them_are_surer():
    truth = 1000 * np.exp(0.3 * rough())
    zones = polygons(squares(8, 8, 12), v=block_sums(truth, 12).ravel())
    finer = {"finer": polygons([box(0, 0, 3, 3)], k=[truth[:3, :3].sum()]), "finer_field": "k"}
    targets = polygons([box(0, 0, 12, 12) - box(0, 0, 3, 3), box(0, 0, 6, 12), box(12, 0, 18, 12)])
    settings = {"method": "pycnophylactic", "cell_size": 100, "targets": targets, "output_uncertainty": "u.tif"}
    plain = disaggregate(zones, "v", **settings)
    before, result = plain.read("OUTPUT_UNCERTAINTY")[0] / plain.map, disaggregate(zones, "v", **settings, **finer)
    factor = result.summary["finer"]["factor"]
    left, of_cells = (
        result.targets.v_sd / plain.targets.v_sd,
        result.read("OUTPUT_UNCERTAINTY")[0] / result.map / before,
    )
    assert left[0] < 1e-6 and 0.7 < left[1] / factor < 1 and left[2] == pytest.approx(factor)
    assert of_cells[:3, :3].max() < 0.9 * factor and of_cells[50, 50] == pytest.approx(factor)


def test_the_map_bends_towards_points_as_far_as_they_agree_with_their_neighbours():
    random = np.random.default_rng(3)
    truth = 50 + smooth((SIDE, SIDE), 3, random)
    means, (cells, finer) = block_sums(truth, 24) / 24**2, stations(truth, 400)
    settings = {"zones": raster("c.tif", means, 2400), "method": "pycnophylactic", "cell_size": 100}
    first, final = disaggregate(**settings).map, disaggregate(**settings, **finer).map
    assert rmse(final, truth) < 0.5 * rmse(first, truth) and rmse(final.ravel()[cells], truth.ravel()[cells]) < 0.2
    np.testing.assert_allclose(block_sums(final, 24) / 24**2, means, rtol=1e-6)
    finer["finer"]["k"] = first.ravel()[cells] + random.normal(size=400)
    assert rmse(disaggregate(**settings, **finer).map, first) < 0.15


def test_points_in_other_units_or_beyond_the_bounds_are_named():
    truth = 285 + rough()
    settings = {"zones": raster("c.tif", block_sums(truth, 6) / 36, 600), "method": "pycnophylactic", "cell_size": 100}
    _, finer = stations(truth - 273, 20)
    finer["finer"].loc[4, "k"] = -5
    first, second = (text for text in disaggregate(**settings, **finer).warnings if "values of 'finer'" in text)
    assert "Feature 5 in zone" in first and "has -5 where 0 would fit" in first and "units and date" in second


def test_tiles_workers_simulations_and_whole_numbers_keep_them():
    truth = np.random.default_rng(0).poisson(40 * np.exp(0.5 * rough()))
    zones, known = polygons(squares(8, 8, 12), v=block_sums(truth, 12).ravel()), block_sums(truth, 8).ravel()[::5]
    settings = {"cell_size": 100, "finer": polygons(squares(12, 12, 8)[::5], k=known), "finer_field": "k"}
    whole = disaggregate(zones, "v", output_draws="s.tif", simulations=3, **settings)
    for each in (whole.map, *whole.read("OUTPUT_DRAWS")):
        np.testing.assert_allclose(block_sums(each, 8).ravel()[::5], known, rtol=1e-3)
    assert rmse(*whole.read("OUTPUT_DRAWS")[:2]) > 5
    np.testing.assert_allclose(disaggregate(zones, "v", tile_size=17, workers=2, **settings).map, whole.map, rtol=1e-4)
    rounded = disaggregate(zones, "v", whole_numbers=True, **settings).map
    np.testing.assert_array_equal(block_sums(rounded, 12).ravel(), zones.v)
    np.testing.assert_allclose(block_sums(rounded, 8).ravel()[::5], known, atol=2)  # rounded in each of their zones


def test_whole_numbers_keep_blocks_that_are_nested():
    truth = np.random.default_rng(0).poisson(0.2, (24, 24))
    zones, known = polygons(squares(2, 2, 12), v=block_sums(truth, 12).ravel()), block_sums(truth, 4).ravel()[::2]
    finer = {"finer": polygons(squares(6, 6, 4)[::2], k=known), "finer_field": "k", "cell_size": 100}
    result = disaggregate(zones, "v", "arealweighting", whole_numbers=True, tile_size=17, **finer)
    np.testing.assert_array_equal(block_sums(result.map, 4).ravel()[::2], known)


def test_blocks_tell_how_much_of_a_zone_lies_on_a_grid_that_cuts_it():
    zones, finer = polygons([box(0, 0, 8, 4)], v=[160]), polygons(squares(1, 2, 2), k=[70, 60])
    template = raster("t.tif", np.ones((2, 4)))
    result = disaggregate(zones, "v", "arealweighting", template=template, finer=finer, finer_field="k")
    np.testing.assert_allclose(block_sums(result.map, 2)[0], [70, 60], rtol=1e-4)
    assert result.audit.unplaced[0] == pytest.approx(30, rel=1e-3) and not any(
        "contradict" in t for t in result.warnings
    )


def test_a_typing_error_is_named_and_spoils_neither_the_map_nor_the_limits():
    truth = 50 + rough()
    settings = {"zones": raster("c.tif", block_sums(truth, 6) / 36, 600), "method": "pycnophylactic", "cell_size": 100}
    _, finer = stations(truth, 40)
    sound = disaggregate(**settings, **finer)
    finer["finer"].loc[6, "k"] *= 10
    finer["finer"] = finer["finer"].iloc[np.r_[:40, :20]]  # and some rows twice
    result = disaggregate(**settings, **finer)
    assert any("Feature 7 in zone" in text and "typing" in text for text in result.warnings)
    assert rmse(result.map, sound.map) < 0.1 and result.summary["finer"]["count"] == 40
    assert result.summary["finer"]["factor"] < 1.4 * sound.summary["finer"]["factor"]


def test_contradictions_are_named_for_a_gauge_in_a_dry_zone_and_without_preserve():
    gauge = two_zones([0, 20], [box(0, 0, 1, 1).centroid], [12], quantity="mean")
    assert any("has 12 where 0 would fit" in text for text in gauge.warnings)
    loose = two_zones([100, 32], [box(0, 0, 2, 4), box(2, 0, 4, 4)], [35, 35], preserve=False)
    assert any("has 35 where 49.99" in text for text in loose.warnings)
    assert loose.map[:, :4].sum() == pytest.approx(70, rel=1e-3)


def test_a_cell_that_is_known_is_surely_above_a_threshold_or_not(region):
    finer = polygons(squares(48, 60, 1)[::101], k=region.truth.ravel()[::101])
    settings = {"threshold": 2000, "output_exceedance": "e.tif", "draws": 20, **region.settings("bayesianregression")}
    result = disaggregate(region.zones, "count", finer=finer, finer_field="k", **settings)
    np.testing.assert_array_equal(result.read("OUTPUT_EXCEEDANCE").ravel()[::101], finer.k > 20)


def test_each_field_has_its_own_and_a_saved_model_takes_them_too():
    zones = polygons(squares(1, 2, 4), a=[160, 32], b=[16, 16])
    finer = {"finer": polygons([box(0, 0, 2, 2)], a=["100"], b=[np.nan]), "finer_field": ["a", "b"], "cell_size": 100}
    result = disaggregate(zones, ["a", "b"], "arealweighting", output_model="m.zip", **finer)
    np.testing.assert_allclose(result.map[:, 0, [0, 3]], [[25, 5], [1, 1]], rtol=1e-3)
    np.testing.assert_allclose(applymodel(zones, ["a", "b"], model="m.zip", **finer).map, result.map)


@pytest.mark.parametrize(
    ("shapes", "changes", "message"),
    [
        ([box(0, 0, 1, 1).centroid], {}, "a count belongs to an area"),
        ([box(0, 0, 1, 1).boundary], {"quantity": "mean"}, "either polygons or single points"),
        ([box(0, 0, 1, 1)], {"finer_field": ()}, "set FINER_FIELD"),
        ([box(0, 0, 1, 1)], {"finer_field": ["k", "none"]}, "for each of the 1 fields"),
        ([box(0, 0, 1, 1)], {"finer_field": "none"}, "holds no values"),
        ([box(90, 0, 91, 1)], {}, "overlap"),
    ],
)
def test_mistakes_are_refused(shapes, changes, message):
    settings = {"finer": polygons(shapes, k=[1], none=[np.nan]), "finer_field": "k", **changes}
    with pytest.raises(FinescaleError, match=message):
        disaggregate(polygons(squares(1, 2, 4), v=[1, 2]), "v", "arealweighting", cell_size=100, **settings)


@given(st.integers(0, 10**6))
def test_raking_finds_the_shifts_that_made_the_sums(seed):
    random = np.random.default_rng(seed)
    members = sparse.csr_array(np.vstack([np.eye(5), random.random((20, 5)) * (random.random((20, 5)) < 0.3)]))
    weight, share, true = random.lognormal(0, 2, 25), random.uniform(0.05, 0.95, 25), random.uniform(-3, 3, 5)
    goal = (weight * shifted(share, members @ true)) @ members
    np.testing.assert_allclose(shifts(members, weight, share, goal, np.full(5, 1e-13), np.zeros(5)), true, atol=1e-5)


@pytest.mark.parametrize("reach", [0, 150])
def test_a_posteriors_draws_are_moved_to_the_final_map_in_parts_of_a_stored_tile(region, monkeypatch, reach):
    finer = {"finer": polygons(squares(8, 10, 6)[::7], k=region.coarse["count"].ravel()[::7]), "finer_field": "k"}
    settings = {
        "own_limits": True,
        "reach": reach,
        "output_uncertainty": "u.tif",
        **region.settings("laplacelm"),
        **finer,
    }
    whole = disaggregate(region.zones, "count", **settings).read("OUTPUT_UNCERTAINTY")
    monkeypatch.setattr(owner, "DRAW_VALUES", 100_000)
    in_parts = disaggregate(region.zones, "count", work_folder="work", **settings).read("OUTPUT_UNCERTAINTY")
    np.testing.assert_allclose(in_parts, whole, rtol=1e-3, atol=1e-3)
