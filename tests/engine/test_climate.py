"""Climate and satellite files as they are published."""

import itertools
import json
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio.shutil
import shapely
from affine import Affine
from regions import polygons, raster

from finescale import FinescaleError, disaggregate
from finescale.core.job import read_job

LON, LAT = np.arange(10.5, 16), np.arange(40.5, 44)
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
ROTATED = pyproj.CRS.from_cf(POLE)


def netcdf(name, **variables):
    """Each variable is (dimensions, values, attributes)."""
    with netCDF4.Dataset(name, "w") as file:
        for key, (dimensions, values, attributes) in variables.items():
            values = np.asarray(values)
            for dimension, size in zip(dimensions.split(), values.shape):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            variable = file.createVariable(key, values.dtype, dimensions.split())
            variable[...] = values
            variable.setncatts(attributes)
    return name


def plain(name="f.nc", **variables):
    return netcdf(
        name, lon=("lon", LON, {"units": "degrees_east"}), lat=("lat", LAT, {"units": "degrees_north"}), **variables
    )


def areal(path, **settings):
    return disaggregate(path, method="arealweighting", **settings)


def mean_near(path, longitude, latitude, **settings):
    target = polygons([shapely.Point(longitude, latitude).buffer(0.05)], 4326)
    return (
        areal(path, targets=target, **settings)
        .targets.drop(columns="geometry")
        .filter(regex="^(?!fid|.*covered)")
        .iloc[0, 0]
    )


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_axes_in_any_order(order):
    cube = np.arange(2)[:, None, None] * 1000 + 10 * LAT[:, None] + LON
    dimensions = " ".join(np.array(["time", "lat", "lon"])[list(order)])
    np.testing.assert_allclose(areal(plain(v=(dimensions, cube.transpose(order), {})), cell_size=1).map, cube[:, ::-1])


@pytest.mark.parametrize("name", ["chuva é.nc", "降水.nc"])
def test_any_letters_in_the_path(name):
    values = 10 * LAT[:, None] + LON
    path = Path(plain(v=("lon lat", values.T, {}))).rename(name)
    np.testing.assert_allclose(areal(path, cell_size=1).map, values[::-1])


@pytest.mark.parametrize(
    ("x", "y", "units"),
    [("Longitude", "Latitude", ("", "")), ("LON", "LAT", ("degrees", "degrees")), ("X", "Y", ("degree_E", "degree_N"))],
)
@pytest.mark.parametrize("step", [1, -1])
def test_axes_in_any_spelling_and_direction(x, y, units, step):
    values = 10 * LAT[::step, None] + LON
    path = netcdf(
        "f.nc",
        **{x: (x, LON, {"units": units[0]}), y: (y, LAT[::step], {"units": units[1]})},
        v=(f"{y} {x}", values, {}),
    )
    assert mean_near(path, 11.5, 42.5, cell_size=0.5) == pytest.approx(436.5)


def test_several_variables_are_listed_and_one_can_be_chosen():
    Path("data").mkdir()
    plain("data/f.nc", rain=("lat lon", np.full((4, 6), 5.0), {}), snow=("lon lat", np.full((6, 4), 2.0), {}))
    with pytest.raises(FinescaleError, match=r"\(rain, snow\).*f.nc\|layername=rain"):
        areal("data/f.nc")
    with pytest.raises(FinescaleError, match="no variable 'hail'"):
        areal("data/f.nc|layername=hail")
    Path("data/job.json").write_text(
        json.dumps({"algorithm": "auto", "parameters": {"INPUT_RASTER": 'NETCDF:"f.nc":snow'}})
    )
    for source in ("data/f.nc|layername=snow", read_job(Path("data/job.json")).input_raster.path):
        np.testing.assert_array_equal(areal(source, cell_size=1).map, np.full((4, 6), 2))


@pytest.mark.parametrize("dimensions", ["lat lon", "lon lat"])
@pytest.mark.parametrize("valid", [np.int16([0, 200]), np.float32([270, 290])], ids=["packed", "unpacked"])
def test_packed_values_with_declared_gaps(dimensions, valid):
    stored = np.full((4, 6), 100, "i2")
    stored[0, :2] = 7, 300
    attributes = {"scale_factor": 0.1, "add_offset": 270.0, "missing_value": np.int16(7), "valid_range": valid}
    found = areal(plain(v=(dimensions, stored if dimensions == "lat lon" else stored.T, attributes)), cell_size=1).map
    np.testing.assert_allclose(found[-1], [np.nan, np.nan, 280, 280, 280, 280])


def rotated(form):
    """Each cell holds 100 × its rotated latitude + its rotated longitude."""
    x, y = np.arange(-4.5, 2), np.arange(-2.5, 3)
    values = 100 * y[:, None] + x
    if form == "grib":
        source = raster("r.tif", values[::-1], crs=ROTATED.to_wkt(), transform=Affine(1, 0, -5, 0, -1, 3))
        rasterio.shutil.copy(source, "f.grb2", driver="GRIB", DATA_ENCODING="IEEE_FLOATING_POINT", DISCIPLINE=2)
        return "f.grb2"
    longitude, latitude = pyproj.Transformer.from_crs(ROTATED, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    centres = {
        "lon": ("rlat rlon", longitude, {"units": "degrees_east"}),
        "lat": ("rlat rlon", latitude, {"units": "degrees_north"}),
    }
    if form == "curvilinear":
        return netcdf("f.nc", **centres, v=("rlat rlon", values, {"coordinates": "lon lat"}))
    axes = {
        "rlon": ("rlon", x, {"standard_name": "grid_longitude"}),
        "rlat": ("rlat", y, {"standard_name": "grid_latitude"}),
    }
    return netcdf(
        "f.nc",
        **axes,
        **centres,
        pole=("", 0, POLE),
        v=("rlat rlon", values, {"grid_mapping": "pole", "coordinates": "lon lat"}),
    )


@pytest.mark.parametrize("form", ["cordex", "grib", "curvilinear"])
@pytest.mark.parametrize(
    "grid", [{"crs": "EPSG:3035", "cell_size": 20_000}, {"cell_size": 0.25}], ids=["metres", "own"]
)
def test_rotated_pole(form, grid):
    place = pyproj.Transformer.from_crs(ROTATED, 4326, always_xy=True).transform(-3.3, 1.7)
    assert mean_near(rotated(form), *place, **grid) == pytest.approx(146.5)


def test_curvilinear_counts_over_the_pole_keep_their_total():
    x, y = np.meshgrid(*[np.arange(-4, 5) * 2e5] * 2)
    longitude, latitude = pyproj.Transformer.from_crs(3413, 4326, always_xy=True).transform(x, y)
    path = netcdf("f.nc", nav_lon=("j i", longitude, {}), nav_lat=("j i", latitude, {}), v=("j i", np.ones((9, 9)), {}))
    assert np.nansum(areal(path, quantity="count", cell_size=1).map) == pytest.approx(81)
    template = raster("t.tif", np.zeros((11, 11)), crs="EPSG:3413", transform=Affine(2e5, 0, -11e5, 0, -2e5, 11e5))
    np.testing.assert_allclose(areal(path, quantity="count", template=template).map[1:-1, 1:-1], 1, atol=0.03)
    with pytest.raises(FinescaleError, match="no regular grid"):
        areal(template, weights=path)


def test_uneven_axis():
    latitude = np.array([40.0, 41, 44, 50])
    path = netcdf(
        "f.nc", lon=("lon", LON, {}), lat=("lat", latitude, {}), v=("lat lon", latitude[:, None] + 0 * LON, {})
    )
    assert mean_near(path, 12.5, 43, cell_size=0.5) == pytest.approx(44)


def test_projected_axes_in_kilometres():
    mapping = ("", 0, pyproj.CRS(32633).to_cf())
    axes = {"x": ("x", [499.5, 500.5], {"units": "km"}), "y": ("y", [5000.5, 5001.5], {"units": "km"})}
    path = netcdf("f.nc", **axes, crs=mapping, v=("x y", [[1.0, 2], [3, 4]], {"grid_mapping": "crs"}))
    result = areal(path, cell_size=1000)
    assert result.map.tolist() == [[2, 4], [1, 3]] and result.summary["grid"]["transform"][2] == 499_000


@pytest.mark.parametrize("order", [["lat", "lon"], ["lon", "lat"]])
def test_zarr_is_placed_or_refused(order):
    values = 10 * LAT[:, None] + LON
    Path("f.zarr").mkdir()
    Path("f.zarr/.zgroup").write_text('{"zarr_format": 2}')
    for name, array, names in (
        ("lon", LON, ["lon"]),
        ("lat", LAT, ["lat"]),
        ("v", values if order[0] == "lat" else values.T, order),
    ):
        folder = Path("f.zarr", name)
        folder.mkdir()
        layout = {"shape": array.shape, "chunks": array.shape, "dtype": "<f8", "order": "C", "zarr_format": 2}
        (folder / ".zarray").write_text(json.dumps(layout | dict.fromkeys(["compressor", "filters", "fill_value"])))
        (folder / ".zattrs").write_text(json.dumps({"_ARRAY_DIMENSIONS": names}))
        (folder / ".".join("0" * array.ndim)).write_bytes(array.tobytes())
    if order[0] == "lat":
        assert mean_near("f.zarr", 11.5, 42.5, cell_size=0.5) == pytest.approx(436.5)
    else:
        with pytest.raises(FinescaleError, match="in the order lon, lat"):
            areal("f.zarr")


def test_variable_in_a_group_with_longitude_first():
    with netCDF4.Dataset("f.HDF5", "w") as file:
        grid = file.createGroup("Grid")
        for name, values in (("time", [0]), ("lon", LON), ("lat", LAT)):
            grid.createDimension(name, len(values))
            grid.createVariable(name, "f4", name)[:] = values
        rain = grid.createVariable("rain", "f4", ("time", "lon", "lat"))
        rain[0], rain.CodeMissingValue = np.where(LON[:, None] < 11, -8, LON[:, None] + 0 * LAT), "-8"
    for source in ("f.HDF5", 'HDF5:"f.HDF5"://Grid/rain'):
        np.testing.assert_array_equal(areal(source, cell_size=1).map[0], [np.nan, *LON[1:]])


def test_coordinates_that_repeat_for_each_time_step():
    longitude, latitude = np.meshgrid(LON, LAT)
    cubes = {"XLONG": longitude + 0.1 * (latitude - 42), "XLAT": latitude, "T2": latitude}
    path = netcdf("wrfout", **{name: ("Time south_north west_east", [cube] * 2, {}) for name, cube in cubes.items()})
    assert mean_near(path, 12.5, 41.5, cell_size=0.25) == pytest.approx(41.5)


def test_geostationary_scan_angles_and_unsigned_bytes():
    view = {"grid_mapping_name": "geostationary", "perspective_point_height": 35786023.0, "sweep_angle_axis": "x"}
    view |= {"longitude_of_projection_origin": -75.0, "latitude_of_projection_origin": 0.0}
    angles = np.arange(-1.5, 2) * 0.002
    axes = {"x": ("x", angles, {"units": "rad"}), "y": ("y", -angles, {"units": "rad"})}
    stored = np.tile(np.uint8([10, 20, 200, 250]), (4, 1)).view("i1")
    for dimensions, values in (("y x", stored), ("x y", stored.T)):
        variable = (dimensions, values, {"grid_mapping": "view", "_Unsigned": "true"})
        path = netcdf(f"{dimensions}.nc", **axes, view=("", 0, view), v=variable)
        assert mean_near(path, -74.7, 0.3, crs="EPSG:4326", cell_size=0.1) == pytest.approx(200)


def test_one_element_of_a_grib_file():
    source = raster(
        "r.tif", [np.full((2, 2), 3), np.full((2, 2), 70)], crs="EPSG:4326", transform=Affine(1, 0, 10, 0, -1, 42)
    )
    products = {
        f"BAND_{band}_PDS_TEMPLATE_ASSEMBLED_VALUES": f"{code} 2 0 0 0 0 1 0 1 0 0 255 0 0"
        for band, code in ((1, "2 1"), (2, "1 1"))
    }
    rasterio.shutil.copy(source, "f.grb2", driver="GRIB", DISCIPLINE=0, PDS_PDTN=0, **products)
    np.testing.assert_allclose(areal("f.grb2|layername=RH", cell_size=0.5).map, np.full((4, 4), 70))
    with pytest.raises(FinescaleError, match="choose from WIND, RH"):
        areal("f.grb2|layername=TMP")
