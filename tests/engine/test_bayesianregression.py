from pathlib import Path

import geopandas as gpd
import numpy as np
import pytest
import rasterio
from regions import AS_PUBLISHED, block_sums, polygons, raster, smooth, squares
from scipy.special import expit, logsumexp, xlogy

from finescale import FinescaleError, disaggregate
from finescale.core.models import mixed
from finescale.core.numerics import matern

PLAIN = {"method": "bayesianregression", "standardize": False, "spatial_field": False, "zone_effect": False}
PLAIN |= AS_PUBLISHED


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_recovers_coefficients_with_intervals_that_cover(family):
    random = np.random.default_rng(0)
    x, people = smooth((32, 32), 2, random), random.uniform(5, 60, (32, 32))
    layers = {"covariates": raster("x.tif", x), "weights": raster("people.tif", people), "family": family, **PLAIN}
    eta, scores = -2 + 0.6 * x, []
    for _ in range(20):
        if family == "poisson":
            values, extra = random.poisson(block_sums(people * np.exp(eta), 4)), {}
        elif family == "binomial":
            values, extra = (
                random.binomial(200, block_sums(people * expit(eta), 4) / block_sums(people, 4)),
                {"sample_size_field": "n"},
            )
        else:
            values, extra = (
                block_sums(people * (eta + random.normal(0, 0.5, x.shape)), 4) / block_sums(people, 4),
                {"quantity": "mean"},
            )
        fitted = disaggregate(polygons(squares(8, 8, 4), v=values.ravel(), n=200), "v", **layers, **extra).summary[
            "parameters"
        ]
        scores += [(fitted[name]["mean"] - true) / fitted[name]["sd"] for name, true in (("intercept", -2), ("x", 0.6))]
        assert fitted["x"]["sd"] < 0.05
    assert np.mean(np.abs(scores) < 1.96) >= 0.85 and 0.6 < np.std(scores) < 1.4


def test_laplace_approximation_against_quadrature():
    x, counts = np.array([[-1, 0, 0.5, 1, 2, -0.5]]), np.array([14, 41, 66])
    layers = {"covariates": raster("x.tif", x), "weights": raster("w.tif", np.ones((1, 6)))}
    summary = disaggregate(
        polygons([z.intersection(squares(1, 1, 9)[0]) for z in squares(1, 3, 2)], v=counts),
        "v",
        template=layers["weights"],
        **layers,
        **PLAIN,
    ).summary
    counts = counts / 2  # the zones are two rows high, and the grid holds one
    a, b = np.meshgrid(np.linspace(0, 4, 401), np.linspace(-1, 2, 301))
    mean = np.exp(a[..., None] + b[..., None] * x[0]).reshape(*a.shape, 3, 2).sum(axis=-1)
    log_joint = (
        (xlogy(counts, mean / counts) + counts - mean).sum(axis=-1)
        - (a / 10) ** 2 / 2
        - (b / 0.5) ** 2 / 2
        - np.log(2 * np.pi * 5)
    )
    assert summary["diagnostics"]["log_evidence"] == pytest.approx(logsumexp(log_joint) + 2 * np.log(0.01), abs=0.1)
    posterior = np.exp(log_joint - logsumexp(log_joint))
    for name, values in (("intercept", a), ("x", b)):
        centre = (posterior * values).sum()
        sd = np.sqrt((posterior * (values - centre) ** 2).sum())
        assert summary["parameters"][name] == pytest.approx({"mean": centre, "sd": sd}, abs=0.2 * sd)


def test_sine_basis_gives_the_matern_covariance():
    sines = matern.Sines.around((21, 31), np.array([1.0, 1.0]), 3000)
    values = sines.basis()
    covariance = (values * sines.spectrum(8.0)[0]) @ values[10 * 31 + 15]
    distance = np.hypot(*(np.indices((21, 31)).reshape(2, -1) - [[10], [15]]))
    np.testing.assert_allclose(covariance, matern.correlation(distance, 8.0, 1.0), atol=0.02)


def test_field_components_draws_and_exceedance():
    random = np.random.default_rng(1)
    x, field = smooth((60, 60), 2, random), 0.7 * smooth((60, 60), 10, random)
    rate = np.exp(-3 + 0.4 * x + field)
    zones = polygons(squares(10, 10, 6), v=random.poisson(block_sums(100 * rate, 6)).ravel() + 0.5)
    outputs = {f"output_{name}": f"{name}.tif" for name in ("rate", "components", "draws", "exceedance", "uncertainty")}
    layers = {
        "covariates": raster("x.tif", x),
        "weights": raster("w.tif", np.full((60, 60), 100)),
        "threshold": 0.05,
        "draws": 60,
    }
    result = disaggregate(
        zones, "v", "bayesianregression", predict_zone_effect=True, **AS_PUBLISHED, **layers, **outputs
    )
    parts, draws = result.read("OUTPUT_COMPONENTS"), result.read("OUTPUT_DRAWS")
    np.testing.assert_allclose(np.exp(parts.sum(axis=0)), result.read("OUTPUT_RATE"), rtol=1e-4)
    assert np.corrcoef(parts[1].ravel(), field.ravel())[0, 1] > 0.95 and len(draws) == 60
    np.testing.assert_allclose(result.read("OUTPUT_EXCEEDANCE"), (draws > 5).mean(axis=0), atol=0.02)
    np.testing.assert_allclose(result.read("OUTPUT_UNCERTAINTY")[0], draws.std(axis=0, ddof=1), rtol=1e-3)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_the_gap_to_the_given_values_is_told_in_the_figures_of_the_map(family):
    random = np.random.default_rng(0)
    given = np.round(300 * np.exp(random.normal(0, 0.4, 64)))
    extra = {"binomial": {"sample_size_field": "n"}, "gaussian": {"quantity": "mean"}}.get(family, {})
    zones, settings = polygons(squares(8, 8, 2), v=given, n=2000), {**PLAIN, "standardize": True, "zone_effect": True}
    result = disaggregate(zones, "v", cell_size=100, output_report="report.html", **settings, **extra)
    gaps = (result.audit["placed"] / result.audit["given"] - 1).abs()
    of_map = result.summary["charts"][0]["series"][0]
    np.testing.assert_allclose(np.sort(np.abs(np.divide(of_map["y"], of_map["x"]) - 1)), np.sort(gaps), atol=1e-4)
    report = Path("report.html").read_text(encoding="utf-8")
    assert f"the model is within {100 * gaps.median():.1f}%" in report and "the underlying risk" in report


def test_zone_effect_recovers_its_spread():
    random = np.random.default_rng(0)
    zones = polygons(squares(15, 15, 2), v=random.poisson(200 * np.exp(random.normal(0, 0.3, 225))))
    fitted = disaggregate(zones, "v", cell_size=100, **{**PLAIN, "zone_effect": True}).summary["parameters"]
    assert np.exp(-fitted["log_precision_zone_effect"]["mean"] / 2) == pytest.approx(0.3, rel=0.15)


def test_zones_left_out_of_a_large_fit_still_get_their_effect(monkeypatch):
    counts = np.random.default_rng(0).integers(3000, 9000, 36)
    monkeypatch.setattr(mixed, "MOST_ZONES", 20)
    settings = {**PLAIN, "zone_effect": True, "predict_zone_effect": True}
    result = disaggregate(polygons(squares(6, 6, 2), v=counts), "v", cell_size=100, **settings)
    np.testing.assert_allclose(block_sums(result.map, 2).ravel(), counts, rtol=0.01)


def test_prevalence_without_a_population_is_a_mean():
    zones = polygons(squares(1, 3, 2), v=[10, 0, 5], n=[40, 0, 10])
    result = disaggregate(zones, "v", sample_size_field="n", cell_size=100, preserve=True, **PLAIN)
    np.testing.assert_allclose(result.map[0, ::2], [0.25, 0.3, 0.5], atol=0.002)


@pytest.mark.parametrize(
    ("values", "message"),
    [([3, 12], r"2 \(south\) have more cases .*12 of 10"), ([-1, 2], r"1 \(north\) have a negative")],
)
def test_impossible_input_names_the_zone(values, message):
    with pytest.raises(FinescaleError, match=message):
        disaggregate(
            polygons(squares(2, 1, 2), v=values, n=10, name=["north", "south"]),
            "v",
            sample_size_field="n",
            cell_size=100,
            **PLAIN,
        )


def test_agrees_with_the_r_package_on_madagascar(shared):
    folder = shared / "madagascar"
    zones, names = gpd.read_file(folder / "fine.gpkg"), ["cov_elevation", "cov_evi", "cov_lstmean"]
    layers = {
        "covariates": [folder / f"{name}.tif" for name in names],
        "weights": folder / "population.tif",
        "template": folder / "cov_evi.tif",
    }
    settings = {"zones": zones.assign(inc=zones["inc"].round()), "field": "inc", "cell_rule": 1, **layers, **PLAIN}
    fitted = disaggregate(**settings).summary["parameters"]
    np.testing.assert_allclose(
        [row["mean"] for row in fitted.values()], [-2.93630, -0.68855, 0.10103, 0.15837], atol=0.01
    )
    full = disaggregate(**{**settings, "spatial_field": True, "zone_effect": True}, output_rate="rate.tif")
    slopes = np.array([full.summary["parameters"][name]["mean"] for name in names])
    assert (np.abs(slopes - [-0.43418, 0.40434, 0.22206]) < [0.20098, 0.22296, 0.28947]).all()
    with rasterio.open(folder / "ref_rate.tif") as file:
        logs = np.log([full.read("OUTPUT_RATE"), file.read(1, masked=True).filled(np.nan)])
    assert np.corrcoef(logs[:, np.isfinite(logs).all(axis=0)])[0, 1] >= 0.95


def test_parks_do_not_set_the_slopes():
    """Three zones of 48 are bare and hold next to nobody. Elsewhere the slope is 0.5."""
    random = np.random.default_rng(0)
    x, is_park = (
        smooth((48, 64), 2, random),
        np.kron(np.isin(np.arange(48), [9, 20, 37]).reshape(6, 8), np.ones((8, 8))),
    )
    x = np.where(is_park, -2, x)
    truth = 500 * np.exp(0.5 * x) * np.where(is_park, 1e-3, 1)
    layers = {
        "zones": polygons(squares(6, 8, 8), v=block_sums(truth, 8).ravel().round()),
        "covariates": raster("x.tif", x),
    }
    default, published = (
        disaggregate(field="v", method="bayesianregression", **layers, **settings).summary["parameters"]["x"]["mean"]
        for settings in ({}, AS_PUBLISHED)
    )
    assert default / x.std() == pytest.approx(0.5, abs=0.08) and published > 2 * default


def test_a_sample_that_misses_the_brightest_cells_does_not_lead_the_fit_astray(shared):
    """Night lights in Kenya are so concentrated that the correction from a sample to all cells is large."""
    folder = shared / "kenya"
    layers = [folder / name for name in ("cov_nightlights.tif", "cov_elevation.tif", "vec_schools.gpkg")]
    for seed in (0, 1):
        settings = {"covariates": layers, "template": layers[0], "seed": seed}
        result = disaggregate(folder / "coarse_counties.gpkg", "pop", "bayesianregression", **settings)
        assert 0 < result.summary["parameters"]["cov_nightlights"]["mean"] < 2
        assert not any("converged" in warning for warning in result.warnings)
