import numpy as np
import pytest
from regions import block_sums, box, opened, polygons, raster, rmse, smooth, squares

from finescale import disaggregate
from finescale.core.balancing.balance import balance
from finescale.core.methods import dissever
from finescale.core.methods.auto import candidates, contest, folds
from finescale.core.models.fit import Flat


def weights_of(*rivals):
    """Each rival is its error, relative to an even spread's, and its detail; all in 20 pairs."""
    entry = candidates.Entry("rival", "", None, 1)
    trials = [contest.Trial(candidates.PLAIN, [np.ones(20)], [0])]
    return contest.blend_weights(trials + [contest.Trial(entry, [np.full(20, e)], [d]) for e, d in rivals])[1:]


def test_weights_by_hand():
    np.testing.assert_allclose(weights_of((0.5, 1), (0.5 * 2 ** (1 / 3), 1), (2, 1)), [2 / 3, 1 / 3, 0])


def test_of_two_equally_good_candidates_the_spikier_pays_for_its_detail():
    np.testing.assert_allclose(weights_of((0.5, 1), (0.5, 3)), [0.6, 0.4])


def test_a_fold_hides_the_real_zones():
    zones = polygons([box(0, 0, 1, 1), box(1, 0, 4, 1), box(4, 0, 5, 1)], v=[30, 10, 7])
    with opened("auto", input=zones, field="v", cell_size=100) as (_, problem):
        fold = folds.Fold(np.array([[0, 1]]))
        rates = folds.held_out(problem, fold, balance(problem.merged(fold.labels(3)), Flat()))
    np.testing.assert_allclose(rates.ravel(), [1000, 1000], rtol=1e-6)  # 40 on 0.04 km²


def test_folds_pair_neighbours_once():
    with opened("auto", input=polygons(squares(12, 12, 1), v=range(144)), field="v", cell_size=100) as (_, problem):
        made, centre = folds.make_folds(problem, 3, 0), problem.study.zones.centre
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
