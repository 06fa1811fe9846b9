import numpy as np
import pytest
from regions import block_sums, box, opened, polygons, raster, rmse, smooth, squares

from finescale import disaggregate
from finescale.core.methods import dissever
from finescale.core.methods.auto import folds
from finescale.core.methods.auto.blend import blend_weights
from finescale.core.methods.balance import balance
from finescale.core.methods.model import Flat


def test_weights_by_hand():
    weights = blend_weights(np.array([1.0, 2 ** (1 / 8), 1.01 * 2 ** (1 / 8), 3.0]), ["a", "b", "b", "c"])
    np.testing.assert_allclose(weights, [2 / 3, 1 / 3, 0, 0])


def test_a_fold_hides_the_real_zones():
    zones = polygons([box(0, 0, 1, 1), box(1, 0, 4, 1), box(4, 0, 5, 1)], v=[30, 10, 7])
    with opened("auto", input=zones, field="v", cell_size=100) as (_, problem):
        fold = folds.Fold(np.array([[0, 1]]))
        rates = folds.held_out(problem, fold, [balance(problem.merged(fold.labels(3)), Flat())])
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


def test_finds_the_method_that_made_the_data_and_calibrates_its_limits(houses):
    truth, count, layers = houses
    targets = polygons(squares(18, 18, 4), id=range(324))
    result = disaggregate(methods=[0, 1, 2], output_uncertainty="u.tif", targets=targets, **layers)
    facts = result.summary["diagnostics"]
    assert max(facts["weights"], key=facts["weights"].get).startswith("learned") and facts["gain_over_areal"] > 0.8
    assert sum(facts["weights"].values()) == pytest.approx(1) and "pycnophylactic" not in facts["weights"]
    assert rmse(result.map, truth) < 1.05 * rmse(3 * count, truth)
    _, lower, upper = result.read("OUTPUT_UNCERTAINTY")
    assert 0.8 < np.mean((lower <= truth) & (truth <= upper)) < 0.995
    true, table = block_sums(truth, 4).ravel(), result.targets
    assert 0.8 < np.mean((table["v_lower"] <= true) & (true <= table["v_upper"])) < 0.998


def test_large_study_is_tested_on_a_sample_and_mapped_whole(houses, monkeypatch):
    truth, count, layers = houses
    monkeypatch.setattr(folds, "MOST_ZONES", 60)
    result = disaggregate(methods=[0, 1], **layers)
    assert result.summary["diagnostics"]["ranking"][0]["pairs"] < 60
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
