"""Units and scales as their producers mean them, from a file and from xarray."""

import json
import zipfile

import numpy as np
import pytest
import rasterio.shutil
import xarray as xr
from published import DAYS, block_means, geotiff, grib1, grib2, netcdf, noise, virtual_stack, warned
from regions import CRS, raster
from test_series import band_names, read_by_xarray

import finescale

EOS = {"HDFEOSVersion": "HDFEOS_V2.19"}


def areal(source, **settings):
    return finescale.arealweighting(source, cell_size=0.5, **settings)


def product(category, number):
    return f"{category} {number} 2 0 96 0 0 1 6 103 0 2 255 0 0"


def converted():
    rasterio.shutil.copy(grib1("air.grib", 167, 280), "air.tif")
    return "air.tif"


@pytest.mark.parametrize(
    ("make", "value", "units"),
    [
        (lambda: grib1("air.grib", 167, 280), 280, "K"),
        (converted, 280, "K"),
        (lambda: grib1("rain.grib", 228, 3), 3, "m"),
        (lambda: grib2("air.grb2", 280, product(0, 0)), 6.85, "degC"),
        (lambda: grib2("anomaly.grb2", 2, product(0, 9)), 2, "K"),
        (lambda: grib2("depression.grb2", 5, product(0, 7)), 5, "degC"),
        (lambda: grib2("sea.grb2", 290, product(3, 0), discipline=10), None, None),
    ],
)
def test_grib_has_its_true_unit(make, value, units):
    array = areal(make()).to_xarray()
    value = value or {"K": 290, "degC": 16.85}[array.units]  # versions of GDAL differ in whether they convert it
    assert array.values == pytest.approx(value, abs=1e-3) and array.units == (units or array.units)


@pytest.mark.parametrize(
    ("stored", "scale", "offset", "tags", "right"),
    [
        (5000, 10_000, 0, {"scale_factor": 10_000, **EOS}, 0.5),
        (5000, 1, 0, {"scale_factor": 10_000, "SHORTNAME": "MYD09A1"}, 0.5),
        (5000, 10_000, 0, {"scale_factor": 10_000, "valid_range": "-2000, 10000"}, 0.5),
        (5000, 1e-4, 0, {"scale_factor": 1e-4, **EOS}, 0.5),
        (15_000, 0.02, 0, {"scale_factor": 0.02, "add_offset": 0, **EOS}, 300),
        (240, 0.002, -0.00098, {"scale_factor": 0.002, "add_offset": 0.49, **EOS}, 0.97),
        (12_000, 0.01, -15_000, {"scale_factor": 0.01, "add_offset": -15_000, **EOS}, 270),
        (12_000, 0.01, 150, {"scale_factor": 0.01, "add_offset": -15_000, **EOS}, 270),
        (28_000, 25, 0, {"scale_factor": 25, **EOS}, 700_000),
        (7, 1000, 0, {"scale_factor": 1000}, 7000),
    ],
)
def test_scales_of_modis(stored, scale, offset, tags, right):
    result = areal(geotiff("in.tif", stored, scale, offset, tags=tags, dtype="int16"))
    assert result.map == pytest.approx(right)
    assert warned(result, "its producer means") == (stored * scale + offset != pytest.approx(right))


def test_unpacked_modis_is_not_scaled_again():
    assert areal(geotiff("in.tif", 0.5, tags={"scale_factor": 10_000, **EOS})).map == pytest.approx(0.5)


def test_a_virtual_stack_has_the_scale_and_unit_of_its_files():
    tags = {"scale_factor": 10_000, **EOS}
    files = [geotiff(f"{n}.tif", 1000 * n, 10_000, units="NDVI", tags=tags, dtype="int16") for n in (1, 2)]
    array = areal(virtual_stack("stack.vrt", files)).to_xarray()
    assert array.mean(["lat", "lon"]).values == pytest.approx([0.1, 0.2]) and array.units == "NDVI"


def test_a_model_that_was_fitted_on_gdals_scale_keeps_its_map():
    stored = np.round(3000 + 1000 * noise(0))
    layer = geotiff("green.tif", stored, 10_000, tags={"scale_factor": 10_000, **EOS}, dtype="int16")
    zones = geotiff("heat.tif", block_means(310 - stored / 500, 3))
    fitted = finescale.dissever(zones, covariates=[{"path": layer, "literal_scale": True}], output_model="new.zip")
    with zipfile.ZipFile("new.zip") as new, zipfile.ZipFile("old.zip", "w") as old:
        content = json.loads(new.read("content.json"))
        del content["value"]["fields"]["ranges"]
        for name in new.namelist():
            old.writestr(name, json.dumps(content) if name == "content.json" else new.read(name))
    np.testing.assert_array_equal(finescale.applymodel(zones, model="old.zip", covariates=[layer]).map, fitted.map)


CELLS = np.arange(200, 216).reshape(4, 4)
CODED = np.where(CELLS < 203, CELLS + 32_000, CELLS)
FILES = {
    "range": lambda: netcdf("in.nc", CODED, dtype="i2", scale_factor=0.1, valid_range=np.array([0, 300], "i2")),
    "floats": lambda: netcdf("in.nc", CELLS, valid_max=np.float32(210)),
    "integers": lambda: netcdf("in.nc", CELLS, dtype="i2", _FillValue=200, valid_max=np.int16(210)),
    "codes": lambda: netcdf("in.nc", np.where(CELLS < 203, CELLS + 32_562, CELLS), dtype="i2", scale_factor=0.1),
    "modis": lambda: netcdf("in.nc", CELLS, dtype="i2", scale_factor=10_000.0, of_file=EOS),
    "unsigned": lambda: netcdf("in.nc", CELLS - 256, dtype="i1", _Unsigned="true", _FillValue=-56, scale_factor=0.5),
    "periods": lambda: netcdf(
        "in.nc",
        [1, 2, 3],
        {"time": ([31, 60, 91], DAYS | {"bounds": "periods"})},
        [("periods", ("time", "ends"), [[0, 31], [31, 60], [60, 91]], {})],
    ),
}


@pytest.mark.parametrize("options", [{}, {"decode_cf": False}, {"decode_coords": "all"}], ids=str)
@pytest.mark.parametrize("kind", FILES)
def test_an_array_gives_what_its_file_gives(kind, options):
    from_file = areal(FILES[kind]())
    with read_by_xarray("in.nc", **options) as data:
        data["v"].encoding["source"] = "in.nc"
        from_array = areal(data["v"])
    xr.testing.assert_allclose(from_array.to_xarray(), from_file.to_xarray())
    assert band_names(from_array)[1:] == band_names(from_file)[1:]  # a single band is named after its layer


def opened(path):
    """With its source, as `xarray.open_dataset` notes it."""
    with read_by_xarray(path) as data:
        array = data["v"].load()
    for each in (array, *array.coords.values()):
        each.encoding["source"] = path
    return array


def test_an_array_that_was_changed_loses_its_valid_range():
    kelvin = opened(netcdf("in.nc", CELLS + 80, valid_range=np.array([150, 350], "f4")))
    for celsius in ((kelvin - 273).assign_attrs(kelvin.attrs), kelvin.copy(data=CELLS - 193.0)):
        np.testing.assert_allclose(areal(celsius).map, CELLS - 193)


def test_a_selection_keeps_the_packing_of_its_file():
    for kind, right in (("range", np.where(CELLS < 203, np.nan, CELLS / 10)), ("modis", CELLS / 1e4)):
        array = opened(FILES[kind]())
        found = areal(array.where(array.lat > 44.5).astype("f4")).map
        np.testing.assert_allclose(found, np.r_[right[:3], np.full((1, 4), np.nan)], rtol=1e-6)


def test_modis_that_was_computed_with_is_divided_once():
    array = opened(FILES["modis"]())
    for computed in (array * 0.5 + 1, array / 2e8):
        np.testing.assert_allclose(areal(computed).map, CELLS / 2e4, rtol=1e-5)


def test_means_over_time_do_not_get_the_bounds_of_a_day():
    periods = [("periods", ("time", "ends"), np.c_[0:60, 1:61], {})]
    daily = opened(netcdf("in.nc", np.arange(60), {"time": (np.arange(60), DAYS | {"bounds": "periods"})}, periods))
    areal(daily.resample(time="MS").mean(), output="out.nc")
    with read_by_xarray("out.nc") as made:
        assert "time_bounds" not in made and made["v"][:, 0, 0].values.tolist() == [15, 45]


def test_an_array_finds_the_crs_of_its_file():
    finescale.arealweighting(raster("in.tif", CELLS), cell_size=100, output="projected.nc")
    with read_by_xarray("projected.nc") as data:
        data["in"].encoding["source"] = "projected.nc"
        assert rasterio.CRS.from_wkt(finescale.arealweighting(data["in"], cell_size=100).summary["grid"]["crs"]) == CRS
