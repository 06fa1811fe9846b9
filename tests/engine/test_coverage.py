"""Each statistical model's own limits on data simulated from it, and the calibrated ones on rough ground."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from regions import QUICK, block_sums, polygons, raster, smooth, squares
from scipy.special import gamma, kv

from finescale import disaggregate

SIDE, ZONE = 48, 4
SHAPE = SIDE, SIDE
CLASSES = (0, 0.5), (0.5, 0.9), (0.9, 1)  # quantiles of the map


@dataclass(frozen=True)
class Outcome:
    """Arrays of runs × cells."""

    value: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    truth: np.ndarray

    @classmethod
    def of(cls, method, simulate, runs, **settings):
        rows = []
        for seed in range(runs):
            values, truth, layers = simulate(np.random.default_rng(seed))
            zones = polygons(squares(SIDE // ZONE, SIDE // ZONE, ZONE), v=values.ravel())
            result = disaggregate(zones, "v", method, output_uncertainty="u.tif", **layers, **settings)
            rows.append(np.reshape([result.map, *result.read("OUTPUT_UNCERTAINTY"), truth], (5, -1)))
        return cls(*np.swapaxes(rows, 0, 1))

    def by_class(self):
        """Rows: the share within the limits, and the errors' root mean square in standard deviations."""
        inside, figures = (self.lower - 1e-6 <= self.truth) & (self.truth <= self.upper + 1e-6), []
        for quantiles in CLASSES:
            low, high = np.quantile(self.value, quantiles, axis=1, keepdims=True)
            chosen = (low <= self.value) & (self.value <= high) & (self.sd > 0)
            scores = (self.truth - self.value)[chosen] / self.sd[chosen]
            figures.append([inside[chosen].mean(), np.sqrt(np.mean(scores**2))])
        return np.transpose(figures)

    def holds(self):
        covered, size = self.by_class()
        return bool((covered > 0.91).all() and (covered < 0.985).all() and (np.abs(np.log(size)) < 0.17).all())

    def widened(self, factor):
        lower, upper = (self.value + factor * (limit - self.value) for limit in (self.lower, self.upper))
        return replace(self, sd=factor * self.sd, lower=lower, upper=upper)

    def check(self):
        assert self.holds(), self.by_class()
        assert not self.widened(0.75).holds() and not self.widened(1.25).holds()


def matern_fields(smoothness):
    """Draws fields of unit variance, with a range of half the side."""
    places = np.indices(SHAPE).reshape(2, -1)
    lags = np.sqrt(8 * smoothness) * np.hypot(*np.indices(SHAPE)).clip(1e-9) / (SIDE / 2)
    correlation = 2 ** (1 - smoothness) / gamma(smoothness) * lags**smoothness * kv(smoothness, lags)
    root = np.linalg.cholesky(correlation[tuple(np.abs(places[:, :, None] - places[:, None]))])
    return lambda random: (root @ random.normal(size=SIDE**2)).reshape(SHAPE)


@pytest.mark.parametrize("noise", ["poisson", "poisson in a population"])
def test_laplacelm_of_counts(noise):
    def simulate(random):
        x, people = smooth(SHAPE, 3, random), np.exp(smooth(SHAPE, 3, random))
        mean, layers = np.exp(1 + x + np.linspace(-0.3, 0.3, SIDE)), {"covariates": raster("x.tif", x)}
        if noise == "poisson in a population":
            mean, layers["weights"] = mean * people, raster("w.tif", people)
        truth = random.poisson(mean)
        return block_sums(truth, ZONE), truth, layers

    Outcome.of("laplacelm", simulate, 5, own_limits=True).check()


def test_laplacelm_of_means():
    def simulate(random):
        x = smooth(SHAPE, 3, random)
        truth = 20 + 3 * np.sin(x) + np.linspace(-1, 1, SIDE) + random.normal(size=SHAPE)
        return block_sums(truth, ZONE) / ZONE**2, truth, {"covariates": raster("x.tif", x)}

    Outcome.of("laplacelm", simulate, 5, quantity="mean", own_limits=True).check()


@pytest.mark.parametrize("limits_of", ["expected", "true"])
def test_bayesian_regression(limits_of):
    matern = matern_fields(1.0)

    def simulate(random):
        x, people = smooth(SHAPE, 2, random), 200 * np.exp(0.5 * smooth(SHAPE, 3, random))
        expected = people * np.exp(-3 + 0.4 * x + 0.7 * matern(random))
        effects = np.kron(random.normal(0, 0.04, (SIDE // ZONE,) * 2), np.ones((ZONE, ZONE)))
        cases = random.poisson(expected * np.exp(effects))
        layers = {"covariates": raster("x.tif", x), "weights": raster("w.tif", people)}
        return block_sums(cases, ZONE), cases if limits_of == "true" else expected, layers

    settings = {"limits_of": "true", "own_limits": True} if limits_of == "true" else {}
    Outcome.of("bayesianregression", simulate, 5, **settings).check()


def test_kriging():
    """The zones hardly show the smoothness and the nugget, so these are about the means of their priors."""
    matern = matern_fields(0.7)

    def simulate(random):
        x = smooth(SHAPE, 2, random)
        truth = 50 + x + 2 * matern(random) + random.normal(0, 0.33, SHAPE)
        return block_sums(truth, ZONE) / ZONE**2, truth, {"covariates": raster("x.tif", x)}

    Outcome.of("atprk", simulate, 5, quantity="mean", draws=100, own_limits=True).check()


@pytest.mark.parametrize("slope", [0.3, 1.3], ids=["even", "sparse"])
def test_kriging_of_counts_which_is_not_its_model_is_calibrated(slope):
    def simulate(random):
        x = smooth(SHAPE, 3, random)
        counts = random.poisson(np.exp(slope * x))
        return block_sums(counts, ZONE), counts, {"covariates": raster("x.tif", x)}

    covered, size = Outcome.of("atprk", simulate, 2, draws=40).by_class()
    assert (covered > 0.92).all() and size[-1] > 0.4


def rough(random):
    """Of unit variance, with as much of it in every octave."""
    return (random.normal(size=SHAPE) + sum(smooth(SHAPE, scale, random) for scale in (1, 2, 4, 8))) / 5**0.5


def test_large_counts_on_rough_ground_get_more_than_the_regressions_chance():
    def simulate(random):
        x = smooth(SHAPE, 2, random)
        people = random.poisson(2000 * np.exp(0.4 * x + 0.6 * rough(random)))
        return block_sums(people, ZONE), people, {"covariates": raster("x.tif", x)}

    own, checked = (
        Outcome.of("bayesianregression", simulate, 2, preserve=True, own_limits=own).by_class()[0]
        for own in (True, False)
    )
    assert own.max() < 0.8 and checked.min() > 0.9


@pytest.mark.parametrize("method", ["laplacelm", "atprk", "bayesianregression"])
def test_on_rough_ground_the_limits_are_calibrated_unless_the_models_own_are_asked_for(method):
    random = np.random.default_rng(0)
    x = smooth((96, 96), 3, random)
    truth = 50 + 2 * x + sum(smooth((96, 96), scale, random) for scale in (0.5, 1, 2, 4, 8))
    coarse, layers = raster("c.tif", block_sums(truth, 8) / 64, 800), {"covariates": raster("x.tif", x)}
    maps, sizes = [], []
    for own in (True, False):
        outputs = {"output_uncertainty": "u.tif", "output_report": "r.html"}
        result = disaggregate(coarse, None, method, own_limits=own, **layers, **outputs, **QUICK[method])
        maps.append(result.map)
        sizes.append(np.sqrt(np.mean((truth - result.map) ** 2) / np.mean(result.read("OUTPUT_UNCERTAINTY")[0] ** 2)))
        assert ("an estimate from the zones" in Path("r.html").read_text("utf-8")) != own
    np.testing.assert_allclose(*maps, rtol=1e-5)
    assert 0.7 < sizes[1] < 1.4 and sizes[0] != pytest.approx(sizes[1], rel=0.01)
    assert method != "laplacelm" or sizes[0] < 0.5
