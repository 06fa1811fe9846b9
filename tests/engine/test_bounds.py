"""The bounds of means: from the file, from the values, and what is said of a guess."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from published import DAYS, block_means, geotiff, netcdf, noise, warned
from regions import QUICK, polygons, raster, squares

import finescale
from finescale.core.inputs.quantity import AMOUNT, INDEX, PERCENT, SHARE, SIGNED, stated_ranges
from finescale.core.study.bounds import Bounds

HEIGHT = 400 * np.exp(0.6 * noise(0, 48))
FROST = -0.0065 * HEIGHT + 0.2 - block_means(-0.0065 * HEIGHT, 6).min()  # no coarse cell is below 0.2
GREEN = noise(1, 48)
COVER = np.clip(60 + 25 * GREEN + 5 * noise(2, 48), 0, 100)


def rain():
    coarse = block_means(4 * np.maximum(noise(3), 0) ** 2, 3)
    return np.where(coarse < 0.2, 0, coarse)


def sharpened(source, layer, method="dissever", **settings):
    return finescale.disaggregate(source, None, method, covariates=[geotiff("layer.tif", layer)], **settings)


@pytest.mark.parametrize(
    ("units", "words", "first"),
    [
        ("degC", "", SIGNED),
        ("K", "air_temperature_anomaly", SIGNED),
        ("", "tmax_2020", SIGNED),
        ("", "t2m", SIGNED),
        ("days", "Days with a temperature above 30", None),
        ("m", "tp Total precipitation", AMOUNT),
        ("kg m-2 s-1", "precipitation_flux", AMOUNT),
        ("mm/day", "", AMOUNT),
        ("mm", "precipitation anomaly", None),
        ("%", "relative_humidity", PERCENT),
        ("", "pctPoor", PERCENT),
        ("", "pct_change", None),
        ("(0 - 1)", "", SHARE),
        ("", "Normalized Difference Vegetation Index", INDEX),
        ("", "Soil temperature at 5 cm depth", SIGNED),
        ("%", "rain as a percent of normal", None),
        ("", "log_density", None),
        ("", "temporary", None),
    ],
)
def test_what_a_file_says(units, words, first):
    assert next(iter(stated_ranges(units, words)), None) == first


@pytest.mark.parametrize("method", ["pycnophylactic", "auto"])
@pytest.mark.parametrize("zero", [-2e-18, -1e-4])
def test_rain_a_hair_below_zero_stays_dry(method, zero):
    given = rain()
    source = netcdf("in.nc", np.where(given > 0, given, zero)[None], {"time": ([0], DAYS)})
    result = finescale.disaggregate(source, None, method, cell_size=1 / 12, **QUICK[method])
    assert result.map.min() == 0 and not result.map[np.kron(given == 0, np.ones((3, 3), bool))].any()
    assert result.summary["totals"]["largest_relative_error"] < 1e-6
    assert finescale.arealweighting(source, cell_size=0.25, lower=0).map.min() == 0


@pytest.mark.parametrize("units", ["mm", None])
def test_one_negative_cell_keeps_its_value_and_lifts_no_bound(units):
    given = rain()
    given[np.unravel_index(given.argmin(), given.shape)] = -0.2
    result = finescale.pycnophylactic(geotiff("in.tif", given, units=units), cell_size=1 / 12)
    blocks = np.kron(given, np.ones((3, 3)))
    np.testing.assert_allclose(result.map[blocks <= 0], blocks[blocks <= 0], atol=1e-7)
    assert result.map[blocks > 0].min() >= 0 and warned(result, "one has -0.2")


@pytest.mark.parametrize("method", ["arealweighting", "dissever", "laplacelm", "atprk", "auto"])
def test_frost_is_the_same_in_celsius_and_kelvin(method):
    maps = [
        sharpened(geotiff(f"{units}.tif", block_means(FROST, 6) + zero, units=units), HEIGHT, method, **QUICK[method])
        for units, zero in (("degC", 0), ("K", 273.15))
    ]
    np.testing.assert_allclose(maps[0].map, maps[1].map - 273.15, atol=0.1)
    assert maps[0].map.min() < 0.5 * FROST.min() < -0.5 and not warned(maps[0], "LOWER")


@pytest.mark.parametrize("method", ["arealweighting", "dissever", "laplacelm"])
def test_a_guessed_floor_is_named_only_where_it_changes_the_map(method):
    near, far = (sharpened(geotiff(f"{n}.tif", block_means(FROST, 6) + n), HEIGHT, method) for n in (0, 20))
    assert near.map.min() >= 0 and warned(near, "set LOWER") and not warned(far, "LOWER")


@pytest.mark.parametrize(
    ("top", "said"), [(100, {"units": "%"}), (1, {"long_name": "snow fraction"}), (100, {"valid_range": [0, 100]})]
)
@pytest.mark.parametrize("method", ["dissever", "laplacelm", "atprk"])
def test_shares_and_their_limits_stay_within_their_bounds(top, said, method):
    given = block_means(COVER, 6) * top / 100
    result = sharpened(netcdf("in.nc", given, **said), GREEN, method, output_uncertainty="u.tif", **QUICK[method])
    _, lower, upper = result.read("OUTPUT_UNCERTAINTY")
    assert lower.min() >= 0 and 0.98 * top < upper.max() <= top and not warned(result, "UPPER")
    np.testing.assert_allclose(block_means(result.map, 6), given, rtol=1e-3)


def test_values_that_may_be_percentages_are_named_when_the_map_passes_a_hundred():
    assert warned(sharpened(geotiff("in.tif", block_means(COVER, 6)), GREEN), "set UPPER to 100")
    full = np.minimum(block_means(COVER, 6) + 25, 100)
    result = sharpened(geotiff("full.tif", full), GREEN)
    assert result.map.max() <= 100 and warned(result, "end at 100")


def test_percent_signs_bound_a_field_and_its_targets():
    zones = polygons(squares(8, 8, 6), v=[f"{value:.1f}%" for value in block_means(COVER, 6).ravel()])
    layers = {"covariates": [raster("green.tif", GREEN)], "targets": polygons(squares(16, 16, 3))}
    result = finescale.dissever(zones, "v", quantity="mean", **layers)
    assert result.map.max() <= 100 and result.targets["v_upper"].max() == 100 and not result.warnings


def test_the_values_overrule_what_the_file_says():
    assert Bounds.of([np.array([40.0, 90, 150, 220])], (PERCENT,)).upper is None
    assert Bounds.of([np.linspace(-0.5, 10, 64)], (PERCENT,)).lower is None
    assert Bounds.of([np.linspace(20, 100.4, 64)], (PERCENT,)).upper == 100
    assert Bounds.of([np.array([-3.0, -1, 2, 5])], (AMOUNT,)).lower is None


@given(st.integers(0, 1000), st.floats(1e-6, 1e6))
def test_a_guessed_floor_does_not_hang_on_the_unit(seed, factor):
    values = np.random.default_rng(seed).normal(seed % 4, 1, 200).clip(-1e-7 if seed % 2 else None)
    assert Bounds.of([values * factor], ()).lower == Bounds.of([values], ()).lower
    assert seed % 2 == 0 or Bounds.of([values], ()).lower == 0


def test_a_saved_model_keeps_its_bounds():
    for name, truth, layer, units in (("frost", FROST, HEIGHT, "degC"), ("cover", COVER, GREEN, "%")):
        source = geotiff(f"{name}.tif", block_means(truth, 6), units=units)
        fitted = sharpened(source, layer, output_model="model.zip")
        common = {"model": "model.zip", "covariates": ["layer.tif"]}
        np.testing.assert_array_equal(finescale.applymodel(source, **common).map, fitted.map)
        alone = finescale.applymodel(**common).map
        assert alone.min() < -0.5 if name == "frost" else alone.max() <= 100
