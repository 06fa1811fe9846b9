from dataclasses import replace

import numpy as np
import pytest
import rasterio
from regions import AS_PUBLISHED, block_sums, box, opened, polygons, raster, rmse, smooth, squares
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

from finescale import disaggregate
from finescale.core.methods.laplacelm import design as columns
from finescale.core.methods.laplacelm.prior import SmoothnessPrior
from finescale.core.models import mixed
from finescale.core.models.design import Design
from finescale.core.models.terms import Link
from finescale.core.numerics.evidence import LinearModel
from finescale.core.numerics.laplace import State, Working, first_theta


@pytest.mark.parametrize("zones", [4, 30], ids=["by zones", "by coefficients"])
@pytest.mark.parametrize(("components", "fixed"), [(1, False), (1, True), (2, True), (0, True)])
def test_evidence_its_gradient_and_the_posterior(zones, components, fixed):
    random = np.random.default_rng(0)
    model = LinearModel(
        random.normal(size=(zones, 9)),
        random.normal(size=zones),
        random.uniform(1, 2, zones) if fixed else None,
        random.uniform(1, 2, (components, zones)),
    )
    logs = random.normal(size=components + 9)
    scales, prior = np.split(np.exp(logs), [components])
    covariance = model.jacobian * prior @ model.jacobian.T + np.diag(model.noise(scales))
    value, *gradients = model.evidence(scales, prior)
    assert value == pytest.approx(multivariate_normal(cov=covariance).logpdf(model.response))
    numeric = approx_fprime(logs, lambda x: model.evidence(*np.split(np.exp(x), [components]))[0], 1e-6)
    np.testing.assert_allclose(np.concatenate(gradients), numeric, atol=1e-5)
    gain, root = prior[:, None] * model.jacobian.T @ np.linalg.inv(covariance), model.posterior_root(scales, prior)
    np.testing.assert_allclose(model.solve(scales, prior, model.response), gain @ model.response)
    np.testing.assert_allclose(root @ root.T, np.diag(prior) - gain @ model.jacobian * prior, atol=1e-10)


@pytest.mark.parametrize(("link", "spatial"), [("identity", 0), ("exp", 1), ("logistic", 0)])
def test_tiled_pass_against_a_dense_matrix_and_finite_differences(region, monkeypatch, link, spatial):
    monkeypatch.setattr(columns, "LATTICE_NODES", 14)
    random = np.random.default_rng(0)
    layers = {
        "covariates": region.covariates,
        "categorical": raster("c.tif", random.integers(0, 3, (96, 120)), 50),
        "template": region.covariates[0],
    }
    with opened("laplacelm", input=region.zones, field="count", tile_size=16, spatial=spatial, **layers) as (
        job,
        problem,
    ):
        study, passes = problem.study, mixed.Passes.of(problem, 0)
        design = Design(columns.make_design(problem, passes, job).blocks, Link(link))
        beta, pieces = 0.1 * random.normal(size=design.size), study.table(0, 10**6)
        dense = np.column_stack([design.model(unit).linear(pieces) for unit in np.eye(design.size)])
        averaging = pieces.summing(pieces.weight).toarray() / study.zones.weight[:, None]
        fitted = lambda beta: averaging @ design.link.apply(dense @ beta)  # noqa: E731
        at = passes.linearise(study, design, beta, None)
        np.testing.assert_allclose(at.fitted, fitted(beta), rtol=1e-9)
        np.testing.assert_allclose(at.jacobian, approx_fprime(beta, fitted, 1e-7), atol=1e-5)
        hierarchy = SmoothnessPrior.of(
            replace(problem, rate=problem.rate / problem.mean), passes.rows, design, at, True
        )
        theta = np.r_[1, first_theta(hierarchy)[1:]] + random.normal(size=len(hierarchy.hyperparameters))
        working = Working.of(hierarchy, State(beta, None, theta), at)
        central = [
            (working.objective(theta + h)[0] - working.objective(theta - h)[0]) / 2e-3
            for h in 1e-3 * np.eye(len(theta))
        ]
        np.testing.assert_allclose(working.objective(theta)[1], central, atol=1e-3)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("simulated"), np.random.default_rng(2)
    x, idle = smooth((120, 120), 5, random), smooth((120, 120), 5, random)
    mean = np.exp(np.sin(1.5 * x) + 0.8 * np.linspace(-1, 1, 120) ** 2)
    cells = mean + random.normal(0, 0.3, mean.shape)
    layers = {"covariates": [raster(folder / "x.tif", x), raster(folder / "idle.tif", idle)], "method": "laplacelm"}
    layers |= AS_PUBLISHED
    return (
        mean,
        cells,
        {"zones": polygons(squares(12, 12, 10), v=block_sums(cells, 10).ravel()), "field": "v", **layers},
    )


@pytest.mark.parametrize("spatial", ["tensor", "thin_plate"])
def test_recovers_a_known_smooth_and_drops_an_idle_covariate(simulated, spatial):
    mean, cells, layers = simulated
    targets = polygons([box(c, r, c + 7, r + 13) for r in range(0, 105, 13) for c in range(0, 112, 7)], id=range(144))
    result = disaggregate(spatial=spatial, variance="constant", output_uncertainty="u.tif", targets=targets, **layers)
    x, idle = (result.summary["diagnostics"]["smooths"][name] for name in ("x", "idle"))
    truth = np.sin(1.5 * np.array(x["x"]))
    truth -= np.median(truth - x["y"])
    assert np.mean((x["lower"] <= truth) & (truth <= x["upper"]), where=np.abs(x["x"]) < 2.2) > 0.85  # 97% of the cells
    assert np.ptp(idle["y"]) < 0.05 * np.ptp(x["y"]) and idle["edf"] < 2 < x["edf"]
    assert result.summary["parameters"]["sigma"]["mean"] == pytest.approx(
        30, rel=0.2
    )  # per km², and a cell is 0.01 km²
    assert rmse(result.map, mean) < 0.08
    _, lower, upper = result.read("OUTPUT_UNCERTAINTY")
    assert 0.92 < np.mean((lower <= cells.clip(0)) & (cells <= upper)) < 0.98
    true = cells[:117, :112].reshape(9, 13, 16, 7).sum(axis=(1, 3)).ravel()
    assert 0.88 < np.mean((result.targets["v_lower"] <= true) & (true <= result.targets["v_upper"])) < 0.995


def test_the_spatial_effect_is_mapped_with_a_standard_deviation_that_holds_it(simulated):
    result = disaggregate(preserve=False, output_components="parts.tif", **simulated[2])
    covariates, spatial, sd = result.read("OUTPUT_COMPONENTS")
    assert np.ptp(np.log(result.map) - covariates - spatial) < 1e-3
    error = spatial - 0.8 * np.linspace(-1, 1, 120) ** 2
    assert 0.5 < np.std(error) / np.sqrt(np.mean(sd**2)) < 1.5 and sd.max() < 0.2 * np.ptp(spatial)
    assert sd[0, 0] > sd[60, 60]


def test_a_target_that_is_a_zone_has_no_uncertainty(region):
    table = disaggregate(region.zones, "count", "laplacelm", covariates=region.covariates, targets=region.zones).targets
    assert (table["count_sd"] < 1e-3 * table["count"]).all()


def test_fit_on_a_sample_ends_at_the_optimum_of_all_cells(simulated, monkeypatch):
    whole = disaggregate(variance="constant", **simulated[2]).map
    monkeypatch.setattr(
        mixed.Passes,
        "of",
        lambda problem, seed: mixed.Passes(problem.study, problem.study.sample(9300, 0), np.arange(144)),
    )
    assert 0 < rmse(disaggregate(variance="constant", **simulated[2]).map, whole) < 0.01


def test_logistic_link_keeps_bounds_even_unbalanced(region):
    truth = 20 + 60 / (1 + (20 / region.truth) ** 4)
    coarse = raster("c.tif", block_sums(truth, 6) / 36, 600)
    result = disaggregate(
        coarse,
        method="laplacelm",
        covariates=region.covariates,
        lower=20,
        upper=80,
        preserve=False,
        output_uncertainty="u.tif",
    )
    assert result.summary["diagnostics"]["link"] == "logistic" and rmse(result.map, truth) < 0.5
    assert result.read("OUTPUT_UNCERTAINTY")[1:].min() >= 20 and result.read("OUTPUT_UNCERTAINTY")[1:].max() <= 80


def test_known_variance_discounts_a_bad_zone(region):
    zones = region.zones.assign(variance=0.0)
    zones.loc[3, ["count", "variance"]] = zones["count"][3] * 5, 1e12
    errors = [
        rmse(
            disaggregate(
                zones, "count", "laplacelm", covariates=region.covariates, preserve=False, variance_field=field
            ).map,
            region.truth,
        )
        for field in ("variance", None)
    ]
    assert errors[0] < 0.1 * errors[1]


def test_automatic_variance_of_a_count_grows_with_its_mean_unless_some_are_negative(simulated):
    random, (mean, _, layers) = np.random.default_rng(0), simulated
    sums, found = block_sums(random.poisson(mean**4), 10).ravel().astype(float), []
    for values in (sums, np.r_[-1, sums[1:]]):
        facts = disaggregate(**{**layers, "zones": layers["zones"].assign(v=values)}).summary["diagnostics"]
        found.append((facts["link"], facts["variance_power"]))
    assert found == [("exp", 1), ("exp", 0)]


def test_a_few_very_dense_counties_do_not_set_the_curves(shared):
    folder = shared / "us_counties"
    layers = [folder / "cov_nightlights.tif", folder / "cov_elevation.tif"]
    result = disaggregate(folder / "coarse.gpkg", "pop", "laplacelm", covariates=layers, spatial_basis=200)
    with rasterio.open(folder / "truth.tif") as truth:
        assert np.nanmean(np.abs(result.map - truth.read(1, masked=True).astype(float).filled(np.nan))) < 2600


def test_not_converging_is_a_warning(region):
    assert (
        "MAX_ITERATIONS"
        in disaggregate(region.zones, "count", "laplacelm", covariates=region.covariates, max_iterations=1).warnings[0]
    )


def test_idle_covariate_of_the_papers_simulation(shared):
    folder = shared / "simulation"
    result = disaggregate(
        folder / "coarse.gpkg", "y", "laplacelm", covariates=[folder / "cov_x3.tif", folder / "cov_x4.tif"], cell_rule=1
    )
    smooths = result.summary["diagnostics"]["smooths"]
    assert np.ptp(smooths["cov_x4"]["y"]) < 0.02 * np.ptp(smooths["cov_x3"]["y"])
