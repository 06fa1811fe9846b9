from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from regions import block_sums, box, opened, polygons, raster, rmse, smooth, squares

from finescale import disaggregate
from finescale.core import constants
from finescale.core.balancing.balance import balance
from finescale.core.methods import dissever, laplacelm
from finescale.core.methods.auto import contest, folds, weights
from finescale.core.models.fit import Fit, Flat
from finescale.core.models.terms import Line, Link, Regression


def test_weights_by_hand(monkeypatch):
    """With 10 pairs, an error e times the least has 1 / e of the odds. Then 0.03 is taken off each weight."""
    monkeypatch.setattr(constants, "SHARPNESS", 0.1)
    found = weights.by_test(np.array([0, 1, np.e, 1]), np.array([1, 2, 2 * np.e, 200]), 10)
    np.testing.assert_allclose(found, [0, 0.5, 0.5, 0], atol=1e-9)
    found = weights.by_test(np.array([1, 1]), np.array([2 * np.e, 2]), 10)
    np.testing.assert_allclose(found, (np.array([1, np.e]) / (1 + np.e) - 0.03) / 0.94)


def test_a_member_far_from_the_median_pattern_loses_its_weight(monkeypatch):
    """The median pattern is (1, -1) and has a size of 1. The third is 2 away from it, so it keeps 1 / (1 + 2⁴)."""
    monkeypatch.setattr(constants, "WILD", 1.0)
    patterns = np.array([[1, -1], [1, -1], [3, -3]])
    found = weights.by_agreement(np.full(3, 0.3), patterns, np.array([0.5, 0.5]))
    np.testing.assert_allclose(found, 0.9 * np.array([17, 17, 1]) / 35)


@pytest.mark.parametrize("pairs", [12, 300])
def test_the_range_of_a_gain_holds_the_true_gain_nineteen_times_in_twenty(pairs):
    random, held = np.random.default_rng(0), []
    for _ in range(400):
        size = random.lognormal(0, 0.7, pairs)
        gain = contest.gain(*(size * np.abs(random.normal(0, sd, pairs)) for sd in (0.7, 1)))
        held.append(gain.lower < 0.3 < gain.upper)
    assert 0.92 < np.mean(held) < 0.99


def test_a_fold_hides_the_real_zones():
    zones = polygons([box(0, 0, 1, 1), box(1, 0, 4, 1), box(4, 0, 5, 1)], v=[30, 10, 7])
    with opened("auto", input=zones, field="v", cell_size=100) as (_, problem):
        fold = folds.Fold(np.array([[0, 1]]))
        rates = folds.held_out(problem, fold, balance(problem.merged(fold.labels(3)), Flat()))
    np.testing.assert_allclose(rates.ravel(), [1000, 1000], rtol=1e-6)  # 40 on 0.04 km²


def test_folds_pair_neighbours_once():
    with opened("auto", input=polygons(squares(12, 12, 1), v=range(144)), field="v", cell_size=100) as (_, problem):
        made, centre = folds.make_folds(problem, 3), problem.study.zones.centre
    pairs = np.concatenate([fold.pairs for fold in made])
    assert all(len(np.unique(fold.pairs)) == fold.pairs.size > 100 for fold in made)
    assert len(np.unique(pairs, axis=0)) == len(pairs)
    assert np.linalg.norm(centre[pairs[:, 0]] - centre[pairs[:, 1]], axis=1).max() < 2.01


@pytest.fixture
def houses():
    generator = np.random.default_rng(0)
    houses = generator.poisson(np.exp(1.5 + smooth((72, 72), 3, generator)))
    truth = generator.poisson(3 * houses)
    zones = polygons(squares(12, 12, 6), v=block_sums(truth, 6).ravel())
    return truth, houses, {"zones": zones, "field": "v", "covariates": raster("houses.tif", houses), "folds": 2}


def test_finds_what_made_the_data_and_names_it(houses):
    truth, count, layers = houses
    noise = raster("noise.tif", smooth((72, 72), 2, np.random.default_rng(5)))
    result = disaggregate(**layers | {"covariates": [noise, layers["covariates"]]})
    facts = result.summary["diagnostics"]
    assert facts["gain_over_areal"] > 0.8 and sum(facts["weights"].values()) == pytest.approx(1)
    assert "smooth" not in facts["weights"] and not result.warnings
    assert facts["covariates"]["houses"]["share"] > 0.95 and facts["covariates"]["houses"]["reach_m"] == 0
    assert rmse(result.map, truth) < 1.05 * rmse(3 * count, truth)


def test_the_method_that_can_follow_the_truth_gets_the_weight():
    """A wavy effect of a covariate, times a regional trend: only Laplace-LM has both in one model."""
    x = smooth((96, 96), 5, np.random.default_rng(0))
    truth = 50 * np.exp(np.sin(3 * x) + np.linspace(-1, 1, 96))
    result = disaggregate(
        polygons(squares(12, 12, 8), v=block_sums(truth, 8).ravel()), "v", covariates=raster("x.tif", x)
    )
    found = result.summary["diagnostics"]["weights"]
    assert max(found, key=found.get) == result.summary["diagnostics"]["ranking"][0]["method"] == "laplacelm"
    assert found["laplacelm"] > 0.9 and rmse(result.map, truth) < 0.1 * truth.std()


@pytest.mark.parametrize("fault", ["wild", "fails"])
def test_a_member_that_tests_well_and_then_goes_wrong_does_not_spoil_the_map(houses, monkeypatch, fault):
    (truth, count, layers), final = houses, []

    def fit(problem, job):
        if problem.source is None:  # merged zones
            return Fit(Line(0, 0.0, 3 * 100))
        final.append(problem)
        if fault == "fails":
            raise ArithmeticError("overflow")
        return Fit(Regression(0.0, (Line(0, 0.0, -1.0),), Link.exponential(factor=problem.scale)))

    monkeypatch.setattr(laplacelm, "fit", fit)
    result = disaggregate(**layers)
    assert final and rmse(result.map, truth) < 1.15 * rmse(3 * count, truth)
    assert any("failed and was left out (overflow)" in warning for warning in result.warnings) == (fault == "fails")


@pytest.mark.parametrize("quantity", ["count", "mean"])
def test_order_rounding_seed_and_noise_hardly_move_the_map(quantity):
    """Each change is measured against the map's own error."""
    random = np.random.default_rng(0)
    homes, height = random.poisson(np.exp(1.5 * smooth((96, 96), 4, random) - 1)), smooth((96, 96), 6, random)
    truth = (1 + 4 * homes) * np.exp(0.3 * height + 0.4 * smooth((96, 96), 5, random))
    zones = polygons(squares(6, 6, 16), v=block_sums(truth, 16).ravel() / (256 if quantity == "mean" else 1))

    def mapped(*planes, **settings):
        layers = [raster(f"layer{number}.tif", plane) for number, plane in enumerate(planes)]
        return disaggregate(zones, "v", quantity=quantity, covariates=layers, **settings).map

    first, noise = mapped(homes, height), random.lognormal(size=truth.shape) * (random.random(truth.shape) < 0.15)
    for other, most in (
        (mapped(height, homes), 0.005),
        (mapped(homes + 0.001, height), 0.02),
        (mapped(homes, height, seed=1), 0.05),
        (mapped(homes, height, noise), 0.1),
    ):
        assert np.abs(other - first).mean() < most * np.abs(first - truth).mean()


def test_noise_is_left_out_but_a_rare_layer_that_matters_is_kept():
    random = np.random.default_rng(0)
    blocks = random.random((96, 96)) < 0.01 * np.exp(smooth((96, 96), 8, random))
    truth, noise = 1 + 200.0 * blocks, random.random((96, 96)) < 0.01
    zones = polygons(squares(8, 8, 12), v=block_sums(truth, 12).ravel() * random.lognormal(0, 0.05, 64))
    result = disaggregate(zones, "v", covariates=[raster("noise.tif", noise), raster("blocks.tif", blocks)])
    facts = result.summary["diagnostics"]["covariates"]
    assert facts["noise"]["share"] < 0.01 and facts["blocks"]["share"] > 0.99
    assert rmse(result.map, truth) < 0.15 * truth.std()


@pytest.fixture
def towns():
    """NLCD's water, forest, pasture and three built-up classes, with people in proportion to what is built over."""
    level = np.digitize(smooth((60, 90), 1.5, np.random.default_rng(0)), [-1.3, -0.2, 0.5, 1, 1.6])
    return np.array([11, 41, 81, 21, 22, 24])[level], np.array([0, 0.2, 0.2, 10, 35, 90])[level]


def test_a_known_legend_does_what_few_zones_cannot(towns):
    codes, truth = towns
    sums = block_sums(truth, 15).ravel() * np.random.default_rng(1).lognormal(0, 0.4, 24)
    truth = truth * np.kron(sums.reshape(4, 6) / block_sums(truth, 15), np.ones((15, 15)))
    known, unknown = (
        np.abs(
            disaggregate(polygons(squares(4, 6, 15), v=sums), "v", categorical=raster("c.tif", plane)).map - truth
        ).mean()
        for plane in (codes, codes + 1000)
    )
    assert known < 0.8 * unknown


@pytest.mark.parametrize("method", ["auto", "arealweighting", "dissever"])
def test_a_few_zones_overrule_a_legend_for_what_is_not_people(towns, method):
    cattle = 20.0 * (towns[0] == 81)
    zones = polygons(squares(4, 6, 15), v=block_sums(cattle, 15).ravel())
    result = disaggregate(zones, "v", method, categorical=raster("c.tif", towns[0]))
    assert result.map[cattle > 0].sum() > 0.9 * cattle.sum()


def test_a_legend_does_not_bend_a_covariate_that_explains_the_zones(towns):
    homes = np.random.default_rng(0).poisson(np.exp(smooth((60, 90), 5, np.random.default_rng(2))))
    zones = polygons(squares(4, 6, 15), v=3 * block_sums(homes, 15).ravel())
    result = disaggregate(zones, "v", covariates=raster("homes.tif", homes), categorical=raster("c.tif", towns[0]))
    assert rmse(result.map, 3 * homes) < 0.1 * np.std(3 * homes)


def test_a_class_that_only_an_unknown_zone_holds_gets_an_ordinary_density(towns):
    codes, truth = towns[0] + 1000, towns[1]
    codes[:15, :8] = 7
    sums = np.r_[np.nan, block_sums(truth, 15).ravel()[1:]]
    result = disaggregate(polygons(squares(4, 6, 15), v=sums), "v", categorical=raster("c.tif", codes))
    assert 0.2 < result.map[:15, :15].sum() / np.nanmean(sums) < 3


def test_more_folds_of_the_same_zones_buy_no_confidence(region):
    errors, reference = np.random.default_rng(0).exponential(size=(2, 20))
    again = contest.gain(np.tile(errors, 3), np.tile(reference, 3), overlap=3)
    assert astuple(again) == pytest.approx(astuple(contest.gain(errors, reference)))
    for count, most_pairs in ((2, 18), (8, 0.8 * 24)):
        with opened("auto", input=region.zones, field="count", cell_size=100, folds=count) as (job, problem):
            trial = contest.compete([problem], job)[0]
        assert len(trial.errors) / trial.overlap == pytest.approx(most_pairs)


def test_covariates_that_no_chosen_method_takes_get_no_verdict(houses):
    result = disaggregate(methods=[1], **houses[2])
    assert not result.warnings and "gain_from_covariates" not in result.summary["diagnostics"]


def test_one_zone_follows_a_known_legend_and_says_so(monkeypatch):
    """A quarter is built up. It gets 8 / 10 of the count, and its even share of the rest; water gets none."""
    monkeypatch.setattr(constants, "LEGEND_ODDS", 4)
    result = disaggregate(polygons(squares(1, 1, 2), v=[100]), "v", categorical=raster("c.tif", [[10, 40], [50, 80]]))
    np.testing.assert_allclose(result.map, np.array([[5, 5], [85, 0]]) / 0.95, rtol=1e-4)
    assert "built-up land" in result.warnings[0] and "suits people" in result.warnings[0]


def test_few_zones_are_too_few_to_tell_and_the_covariates_are_not_denied():
    random = np.random.default_rng(3)
    x = smooth((48, 64), 1.5, random)
    truth = np.exp(2 + 0.5 * x + 0.5 * smooth((48, 64), 6, random))
    zones = polygons(squares(3, 4, 16), v=block_sums(truth, 16).ravel())
    result = disaggregate(zones, "v", covariates=raster("x.tif", x), output_report="report.html")
    lower, upper = result.summary["diagnostics"]["gain_from_covariates_range"]
    assert lower < 0 and upper > 0.1 and not any("not help" in warning for warning in result.warnings)
    assert "Too few zones to tell whether they beat" in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("method", ["atprk", "bayesianregression"])
def test_the_optional_methods_do_without_a_layer_that_was_left_out(houses, method):
    layers = houses[2]
    noise = raster("noise.tif", np.random.default_rng(1).normal(size=(72, 72)))
    alone, beside = (
        disaggregate(**layers | {"covariates": given}, methods=[method])
        for given in ([layers["covariates"]], [noise, layers["covariates"]])
    )
    assert not any("failed" in warning for warning in beside.warnings)
    assert method in beside.summary["diagnostics"]["weights"]
    np.testing.assert_allclose(beside.map, alone.map, rtol=1e-4, atol=1e-4)


def test_says_so_when_the_covariates_did_not_help():
    random = np.random.default_rng(0)
    truth = 20 + 3 * smooth((60, 60), 6, random)
    coarse, useless = raster("c.tif", block_sums(truth, 4) / 16, 400), raster("x.tif", smooth((60, 60), 1, random))
    result = disaggregate(coarse, covariates=useless, methods=[0, 1])
    assert "did not help" in result.warnings[0] and rmse(result.map, truth) < 0.15


def test_above_the_zones_that_are_tested_a_smooth_truth_still_gives_a_smooth_map(monkeypatch):
    monkeypatch.setattr(folds, "MOST_ZONES", 200)
    truth = 20 + 3 * smooth((160, 160), 8, np.random.default_rng(0))
    result = disaggregate(raster("c.tif", block_sums(truth, 4) / 16, 400), cell_size=100)
    assert result.summary["diagnostics"]["ranking"][0]["relative_error"] < 0.3
    assert rmse(result.map, truth) < 0.15 * rmse(np.kron(block_sums(truth, 4) / 16, np.ones((4, 4))), truth)


def test_large_study_is_tested_on_a_sample_and_mapped_whole(houses, monkeypatch):
    truth, count, layers = houses
    monkeypatch.setattr(folds, "MOST_ZONES", 60)
    result = disaggregate(methods=[0, 1], **layers)
    assert result.summary["diagnostics"]["ranking"][0]["pairs"] <= 60
    assert rmse(result.map, truth) < 1.05 * rmse(3 * count, truth)


def test_without_covariates_a_smooth_truth_picks_a_smooth_method():
    truth = 20 + 3 * smooth((48, 48), 8, np.random.default_rng(0))
    result = disaggregate(raster("c.tif", block_sums(truth, 4) / 16, 400), cell_size=100, folds=1)
    assert "areal" not in result.summary["diagnostics"]["weights"] and rmse(result.map, truth) < 0.15


def test_failing_method_is_dropped_with_a_warning(houses, monkeypatch):
    monkeypatch.setattr(dissever, "fit", lambda problem, job: np.linalg.cholesky(-np.eye(2)))
    result = disaggregate(methods=[0, 2], **houses[2])
    assert "Dissever failed" in result.warnings[0] and result.map.sum() == pytest.approx(houses[0].sum())


def test_too_few_zones_give_areal_weighting_and_say_so(region):
    result = disaggregate(polygons(squares(1, 3, 2), v=[4, 8, 40]), "v", covariates=region.covariates)
    np.testing.assert_allclose(result.map[0], [1, 1, 2, 2, 10, 10])
    assert "at least 8 zones" in result.warnings[0]
