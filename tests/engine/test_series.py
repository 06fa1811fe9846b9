"""Series: dates in and out, empty steps, covariates for each step, long tables and xarray."""

import json
from pathlib import Path

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from affine import Affine
from regions import CRS, QUICK, X0, Y0, box, polygons, raster, squares
from scipy import ndimage

import finescale
from finescale import FinescaleError
from finescale.core.inputs.times import TimeAxis
from finescale.core.series import history, tables
from finescale.core.study import steps as matching

LON, LAT = np.arange(10.5, 14), np.arange(40.5, 43)
MONTHS = ("2020-01-01", "2020-02-01", "2020-03-01")


def write_by_xarray(data, name, **options):
    """Given a path, xarray makes it absolute, and on Windows then fails under a folder with an accent."""
    with xr.backends.NetCDF4DataStore(netCDF4.Dataset(name, "w"), mode="w") as store:
        (data if isinstance(data, xr.Dataset) else data.to_dataset()).dump_to_store(store, **options)


def read_by_xarray(name, **options):
    return xr.open_dataset(xr.backends.NetCDF4DataStore(netCDF4.Dataset(name)), **options)


def cube(levels, times=MONTHS):
    """Each step has one value, on whole degrees from south to north."""
    values = np.multiply.outer(np.array(levels, float), np.ones((len(LAT), len(LON))))
    times = pd.to_datetime(list(times)) if isinstance(times[0], str) else times
    coordinates = {"time": times, "lat": LAT, "lon": LON}
    return xr.DataArray(values, coordinates, name="rain", attrs={"units": "mm", "cell_methods": "time: sum"})


def stack(name, values, labels=(), **profile):
    path = raster(name, values, **profile)
    with rasterio.open(path, "r+") as file:
        for band, label in enumerate(labels, 1):
            file.set_band_description(band, label)
    return path


def areal(zones, **settings):
    return finescale.arealweighting(zones, **{"cell_size": 0.5, **settings})


def band_names(result, output="OUTPUT"):
    with rasterio.open(result.outputs[output]) as file:
        return file.descriptions


def heat(steps=3):
    """The truth cools by 3 for each unit of that step's own greenness."""
    noise = np.random.default_rng(0).normal(size=(steps, 40, 40))
    green = ndimage.gaussian_filter(noise, (0, 1.5, 1.5)) * 5
    truth = 300 + np.arange(steps)[:, None, None] - 3 * green
    return truth, truth.reshape(steps, 8, 5, 8, 5).mean(axis=(2, 4)), green


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        (["X2020.01.31", "X2020.02.01"], ("2020-01-31", "2020-02-01")),
        (["0_20200131_NDVI", "1_20200216_NDVI"], ("2020-01-31", "2020-02-16")),
        (["2019-12", "2020-01"], ("2019-12-01", "2020-01-01")),
        (["2020-01-01T06:00", "2020-01-01T18:30:15"], ("2020-01-01T06:00:00", "2020-01-01T18:30:15")),
        (["2020-02-30", "2020-03-01"], ("2020-02-30", "2020-03-01")),
        (["red 2020-01-01", "nir 2020-01-02"], None),
        (["2020-01-01", "2020-01-01"], None),
        (["2020-01-01", "mean"], None),
        (["2019-20", "2020-21"], None),
        (["B01001001", "B01001002"], None),
        (["2010_11", "2011_12"], None),
    ],
)
def test_dates_in_names(names, labels):
    axis = TimeAxis.of_names(names)
    assert (axis and axis.labels) == labels


@pytest.mark.parametrize("ending", ["tif", "nc"])
@pytest.mark.parametrize(("calendar", "day"), [("360_day", "02-30"), ("noleap", "03-01"), ("standard", "02-29")])
def test_the_calendar_and_units_survive_two_runs(calendar, day, ending):
    times = cftime.num2date([0, 59], "days since 2020-01-01", calendar)
    write_by_xarray(cube([1, 2], times), "in.nc", encoding={"time": {"units": "hours since 2019-01-01"}})
    first = areal("in.nc", output=f"first.{ending}")
    assert band_names(areal(first.outputs["OUTPUT"])) == ("2020-01-01", f"2020-{day}")
    areal(first.outputs["OUTPUT"], output="second.nc")
    with read_by_xarray("in.nc") as given, read_by_xarray("second.nc") as made:
        assert made.time.equals(given.time) and made.time.encoding["units"].startswith("hours since 2019-01-01")
        assert (made.rain.units, made.rain.cell_methods) == ("mm", "time: sum")
        np.testing.assert_allclose(made.rain.mean(["lat", "lon"]), [1, 2])


def test_months_since_keep_their_dates_units_and_periods():
    data = cube([1, 2], [0.5, 1.5]).to_dataset().assign(periods=(("time", "nv"), [[0.0, 1], [1, 2]]))
    data.time.attrs = {"units": "months since 1960-01-01", "bounds": "periods"}
    write_by_xarray(data, "in.nc")
    dates = areal("in.nc", output="out.nc").to_xarray().time.dt.strftime("%F %H")
    assert dates.values.tolist() == ["1960-01-16 12", "1960-02-15 12"]
    with read_by_xarray("out.nc", decode_times=False) as made:
        assert made.time.units == "months since 1960-01-01"
        assert made[made.time.bounds].values.tolist() == [[0, 1], [1, 2]]


def test_a_second_dimension_is_named_in_the_bands():
    levels = xr.concat([cube([1, 2], MONTHS[:2]), cube([3, 4], MONTHS[:2])], pd.Index([850, 500], name="level"))
    result = areal(levels.transpose("time", "lon", "level", "lat"))
    assert band_names(result)[1:3] == ("2020-01-01 level 500", "2020-02-01 level 850")
    np.testing.assert_allclose(result.map.mean(axis=(1, 2)), [1, 3, 2, 4])


def test_dates_of_zarr():
    Path("f.zarr").mkdir()
    Path("f.zarr/.zgroup").write_text('{"zarr_format": 2}')
    arrays = {
        "time": (["time"], np.array([0.0, 59]), {"units": "days since 2020-01-01", "calendar": "360_day"}),
        "lat": (["lat"], LAT, {}),
        "lon": (["lon"], LON, {}),
        "rain": (["time", "lat", "lon"], cube([1, 2], MONTHS[:2]).values, {"units": "mm"}),
    }
    for name, (dimensions, array, attributes) in arrays.items():
        folder = Path("f.zarr", name)
        folder.mkdir()
        layout = {"shape": array.shape, "chunks": array.shape, "dtype": "<f8", "order": "C", "zarr_format": 2}
        (folder / ".zarray").write_text(json.dumps(layout | dict.fromkeys(["compressor", "filters", "fill_value"])))
        (folder / ".zattrs").write_text(json.dumps({"_ARRAY_DIMENSIONS": dimensions, **attributes}))
        array.tofile(folder / ".".join("0" * array.ndim))
    result = areal("f.zarr")
    assert band_names(result) == ("2020-01-01", "2020-02-30") and result.to_xarray().units == "mm"


def test_dates_of_grib():
    source = raster("f.tif", cube([1, 2], MONTHS[:2]).values, crs="EPSG:4326", transform=Affine(1, 0, 10, 0, -1, 43))
    times = {f"BAND_{band}_IDS": f"REF_TIME=2020-01-01T{6 * band:02}:00:00Z" for band in (1, 2)}
    rasterio.shutil.copy(source, "f.grb2", driver="GRIB", **times)
    assert band_names(areal("f.grb2")) == ("2020-01-01T06:00:00", "2020-01-01T12:00:00")


def test_netcdf_holds_the_cells_of_the_geotiff():
    _, coarse, green = heat()
    settings = {"covariates": [raster("green.tif", green[0])], "tile_size": 32}
    zones = stack("heat.tif", coarse, MONTHS, size=500)
    tif, nc = (
        finescale.arealweighting(zones, output=f"map.{end}", output_uncertainty=f"sd.{end}", **settings)
        for end in ("tif", "nc")
    )
    assert band_names(tif, "OUTPUT_UNCERTAINTY")[2:4] == ("2020-01-01 upper", "2020-02-01 sd")
    for output in ("OUTPUT", "OUTPUT_UNCERTAINTY"):
        np.testing.assert_array_equal(nc.read(output), tif.read(output))
        xr.testing.assert_identical(nc.to_xarray(output), tif.to_xarray(output))
    np.testing.assert_array_equal(nc.to_xarray("OUTPUT_UNCERTAINTY").sel(statistic="sd"), tif.read(output)[::3])
    with rasterio.open("map.nc") as file:
        assert (file.crs, file.transform) == (CRS, Affine(100, 0, X0, 0, -100, Y0))


def test_whole_counts_of_several_fields_as_netcdf():
    zones = polygons([box(0, 0, 2, 2), box(3, 0, 4, 2)], men=[4, 3], women=[4, 10])
    result = finescale.arealweighting(zones, ["men", "women"], cell_size=100, whole_numbers=True, output="map.nc")
    np.testing.assert_array_equal(result.to_xarray().sel(band="women"), [[1, 1, np.nan, 5]] * 2)
    assert band_names(areal("map.nc", cell_size=100, crs=CRS)) == ("men", "women")
    with pytest.raises(FinescaleError, match="one row or one column"):
        finescale.arealweighting(zones, "men", cell_size=1000, output="map.nc")


def test_data_arrays_as_zones_and_covariates():
    truth, coarse, green = heat(1)
    zones, fine = (
        areal(raster("f.tif", values, size), cell_size=size).to_xarray()
        for values, size in ((coarse, 500), (green, 100))
    )
    zones.encoding = {"dtype": "int8", "scale_factor": 0.01}  # would overflow
    result = finescale.arealweighting(zones, covariates=[fine.T.sortby("y").rename("green")], lower=0)
    assert np.std(result.map - truth) < 0.5 * np.std(3 * green)
    np.testing.assert_allclose(result.to_xarray().coarsen(x=5, y=5).mean(), coarse[0], rtol=1e-6)
    with pytest.raises(FinescaleError, match="is no raster"):
        areal(xr.DataArray(np.ones((3, 3))))


def test_empty_steps_give_empty_bands_and_one_warning():
    result = areal(cube([np.nan, 2, np.nan]), output="map.nc", output_report="report.html")
    assert np.isnan(result.map[::2]).all() and (result.map[1] == 2).all()
    assert [text for text in result.warnings if "no values" in text] == [
        "'rain' has no values in 2 of its 3 steps (2020-01-01, 2020-03-01). Their bands are empty."
    ]
    assert "3 steps, from 2020-01-01 to 2020-03-01" in Path("report.html").read_text(encoding="utf-8")
    with pytest.raises(FinescaleError, match="has no values"):
        areal(cube([np.nan] * 3))


def test_a_step_names_itself_in_an_error():
    with pytest.raises(FinescaleError, match="Step 2020-02-01: .* outside the bounds"):
        areal(cube([1, 9, 3]), upper=5)


def test_dry_cells_stay_dry_and_gaps_move():
    _, coarse, green = heat(4)
    rain = np.maximum(coarse - 301, 0)
    rain[0], rain[1, :2], rain[2, -2:] = 0, np.nan, np.nan
    layers = [raster("green.tif", green)]
    made = finescale.auto(raster("rain.tif", rain, 500), step_covariates=layers, methods=["arealweighting"]).map
    assert (made[np.kron(rain, np.ones((5, 5))) == 0] == 0).all() and made.min() >= 0
    known = ~np.isnan(rain)
    np.testing.assert_allclose(made.reshape(4, 8, 5, 8, 5).mean(axis=(2, 4))[known], rain[known], atol=1e-5)


def test_a_warm_step_of_a_series_with_frost_may_freeze():
    truth, coarse, green = heat(2)
    shift = coarse.min(axis=(1, 2), keepdims=True) + np.array([5, -0.01])[:, None, None]
    zones = stack("heat.tif", coarse - shift, MONTHS[:2], size=500)
    made = finescale.dissever(zones, step_covariates=[raster("green.tif", green)]).map
    assert made[1].min() == pytest.approx((truth - shift)[1].min(), abs=0.5) and made[1].min() < -0.5


def test_step_covariates_are_matched_by_month_in_any_order():
    truth, coarse, green = heat()
    labels = ["ndvi_2020_03_16", "ndvi_2019_12_16", "ndvi_2020_01_16", "ndvi_2020_02_15"]
    bands = np.array([green[2], -green[0], green[0], green[1]])
    bands[3, :2, :2] = -9999
    zones = stack("heat.tif", coarse, MONTHS, size=500)
    result = finescale.dissever(zones, step_covariates=[stack("green.tif", bands, labels)], tile_size=32)
    assert np.sqrt(np.mean((result.map - truth) ** 2, axis=(1, 2))).max() < 0.3
    assert any(text.startswith("Step 2020-02-01: 'green' has no value in 0.25%") for text in result.warnings)


@pytest.mark.parametrize("method", ["arealweighting", "laplacelm", "atprk", "bayesianregression", "cnn"])
def test_every_method_follows_each_steps_own_covariate(method):
    truth, coarse, green = heat(2)
    layers = [raster("green.tif", green)]
    made = finescale.disaggregate(
        raster("heat.tif", coarse, 500), None, method, step_covariates=layers, **QUICK[method]
    )
    even = np.kron(coarse, np.ones((5, 5)))
    assert (np.std(made.map - truth, axis=(1, 2)) < 0.6 * np.std(even - truth, axis=(1, 2))).all()


def test_a_step_without_its_covariate_still_adds_up():
    truth, coarse, green = heat()
    green[0] = np.nan
    layers = [raster("green.tif", green)]
    result = finescale.auto(raster("heat.tif", coarse, 500), step_covariates=layers, methods=["arealweighting"])
    np.testing.assert_allclose(result.map.reshape(3, 8, 5, 8, 5).mean(axis=(2, 4)), coarse, rtol=1e-6)
    assert np.std(result.map[1:] - truth[1:]) < 0.3
    assert sum("was not used" in text for text in result.warnings) == 1


def test_dated_fields_with_interleaved_step_covariates(monkeypatch):
    monkeypatch.setattr(matching, "MOST_INTERLEAVED", 1)
    monkeypatch.setattr(matching, "CACHE_SHARE", 0)
    truth, coarse, green = heat()
    zones = polygons(squares(8, 8, 5), **{f"t_{day}": step.ravel() for day, step in zip(MONTHS, coarse)})
    layer = stack("green.tif", green[::-1], MONTHS[::-1], interleave="pixel")
    result = finescale.dissever(zones, list(zones)[:3], quantity="mean", step_covariates=[layer])
    assert np.std(result.map - truth) < 0.3 and result.to_xarray().time.dt.month.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("labels", "count", "settings", "message"),
    [
        (["2021-01-01", "2021-02-01", "2021-03-01"], 3, {}, "no band for 3 of the steps"),
        (["2020-01-05", "2020-01-21", "2020-02-06"], 3, {}, "no band for 1 of the steps"),
        ([], 2, {}, "2 bands for 3 steps"),
        ([], 3, {"output_model": "model.zip"}, "clear OUTPUT_MODEL"),
    ],
)
def test_step_covariates_that_do_not_fit_are_refused(labels, count, settings, message):
    _, coarse, green = heat()
    zones, layer = stack("heat.tif", coarse, MONTHS, size=500), stack("green.tif", green[:count], labels)
    with pytest.raises(FinescaleError, match=message):
        finescale.dissever(zones, step_covariates=[layer], **settings)


@pytest.mark.parametrize("ending", ["csv", "gpkg"])
def test_long_table_of_targets(ending, monkeypatch):
    monkeypatch.setattr(tables, "BATCH", 2)
    zones = stack("cases.tif", [[[8, 4]], [[np.nan] * 2], [[2, 6]]], MONTHS, size=200)
    targets = polygons([box(0, 0, 1, 2), box(1, 0, 4, 2)], value=["west", "east"])
    areal(zones, quantity="count", cell_size=100, targets=targets, output_series=f"long.{ending}")
    table = pd.read_csv("long.csv") if ending == "csv" else pyogrio.read_dataframe("long.gpkg")
    assert table.target.tolist() == [1, 2] * 3 and table.target_value.tolist() == ["west", "east"] * 3
    assert table.date.astype(str).tolist() == np.repeat(MONTHS, 2).tolist()
    np.testing.assert_allclose(table.value, [4, 8, np.nan, np.nan, 1, 7], rtol=1e-6)


def test_a_long_series_has_one_audit_and_says_each_thing_once(monkeypatch):
    monkeypatch.setattr(history, "LONG", 2)
    monkeypatch.setattr("finescale.core.study.coarse.MOST_HELD_VALUES", 4)
    events = []
    zones = stack("cases.tif", [[[8, -4]], [[1, np.nan]], [[-2, 6]]], MONTHS, size=200)
    result = areal(zones, quantity="count", cell_size=100, listener=events.append)
    np.testing.assert_allclose(result.audit[["given", "placed"]], [[7, 7], [2, 2]], rtol=1e-6)
    assert [step["totals"]["given"] for step in result.summary["fields"].values()] == [4, 1, 4]
    assert len(result.warnings) == 1 and result.warnings[0].startswith("In 2 of the 3 steps (2020-01-01, 2020-03-01)")
    lines = [event["message"] for event in events if "message" in event]
    assert len(lines) == len(set(lines))


def test_a_saved_series_keeps_its_dates_and_its_empty_step():
    _, coarse, green = heat()
    coarse[0] = np.nan
    zones, layers = stack("heat.tif", coarse, MONTHS, size=500), [raster("green.tif", green[1])]
    fitted = finescale.dissever(zones, covariates=layers, output_model="model.zip")
    np.testing.assert_array_equal(finescale.applymodel(zones, model="model.zip", covariates=layers).map, fitted.map)
    alone = finescale.applymodel(model="model.zip", covariates=layers).to_xarray()
    assert alone.time.dt.month.values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(alone[1], fitted.map[1], atol=0.1)
