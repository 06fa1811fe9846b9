"""Files as people have them give the map of their clean form, or a message that says what to do."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import rasterio.warp
import shapely
from affine import Affine
from regions import CRS, X0, Y0, block_sums, box, polygons, raster, squares

from finescale import FinescaleError, disaggregate, run
from finescale.core.execution.feedback import Feedback
from finescale.core.inputs.numbers import read_numbers
from finescale.core.job import describe, make_job, read_job

NAN = np.nan
PAIR = [box(0, 0, 2, 1), box(2, 0, 4, 1)]


def areal(zones, field="v", **settings):
    grid = {} if {"template", "weights", "covariates", "cell_size"} & settings.keys() else {"cell_size": 100}
    return disaggregate(zones, field, "arealweighting", **grid, **settings)


def ring(*points):
    return [(X0 + 100 * x, Y0 - 100 * y) for x, y in points]


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (shapely.Polygon(ring((0, 0), (2, 1), (2, 0), (0, 1))), [[4, 4]]),
        (shapely.MultiPolygon([box(0, 0, 1, 1), box(2, 0, 3, 1)]), [[4, NAN, 4]]),
        (shapely.MultiPolygon([box(0, 0, 2, 1), box(1, 0, 4, 1)]), [[2, 2, 2, 2]]),
        (box(0, 0, 3, 3).difference(box(1, 1, 2, 2)), [[1, 1, 1], [1, NAN, 1], [1, 1, 1]]),
        (shapely.force_3d(box(0, 0, 2, 1), 9), [[4, 4]]),
        (shapely.reverse(box(0, 0, 2, 1)), [[4, 4]]),
        (shapely.GeometryCollection([box(0, 0, 2, 1), shapely.LineString(ring((0, 0), (9, 9)))]), [[4, 4]]),
        (box(0, 0.5, 4, 0.50001), [[2, 2, 2, 2]]),
    ],
    ids=["bow tie", "island", "overlapping parts", "hole", "z", "clockwise", "collection", "sliver"],
)
def test_odd_geometry(shape, expected):
    np.testing.assert_allclose(areal(polygons([shape], v=[8])).map, expected, rtol=1e-5)


@pytest.mark.parametrize(
    "wkt",
    [
        "CURVEPOLYGON (CIRCULARSTRING ({a} {y}, {b} {y}, {a} {y}))",
        "POLYGON M (({a} {c} 1, {b} {c} 2, {b} {d} 3, {a} {d} 4, {a} {c} 1))",
    ],
    ids=["curved", "measured"],
)
def test_curved_and_measured_geometry(wkt):
    Path("z.csv").write_text('v,WKT\n8,"' + wkt.format(a=X0, b=X0 + 200, y=Y0 - 100, c=Y0, d=Y0 - 200) + '"\n')
    np.testing.assert_allclose(areal({"path": "z.csv", "crs": CRS}).map, [[2, 2], [2, 2]], rtol=1e-3)


def test_zone_without_geometry_is_unplaced():
    result = areal(polygons([box(0, 0, 2, 1), None, shapely.Polygon()], v=[8, 5, 3], name=["a", "b", "c"]))
    np.testing.assert_allclose(result.audit[["placed", "unplaced"]], [[8, 0], [0, 5], [0, 3]])
    assert "has no area" in result.warnings[0] and "2 (b)" in result.warnings[0]


def test_duplicate_zones_each_keep_their_value():
    for rule in (0, 1):
        result = areal(polygons([box(0, 0, 2, 1)] * 2, v=[8, 2]), cell_rule=rule)
        np.testing.assert_allclose(result.map, [[5, 5]])
        assert "overlaps" in result.warnings[0]


def test_overlaps_are_found_among_many_zones():
    shapes = [*squares(35, 35, 1), box(3.5, 3.5, 4.2, 3.9), box(20.1, 20.1, 20.11, 20.11)]
    notes = areal(polygons(shapes, v=[1] * len(shapes))).audit["note"]
    assert list(np.flatnonzero(notes != "")) == [108, 109, 720, 1225, 1226]


@pytest.mark.parametrize("name", ["z.shp", "z.geojson", "z.fgb", "z.zip", "pasta ção 数据/it's 100%.gpkg"])
def test_vector_formats_and_odd_paths(name):
    Path(name).parent.mkdir(exist_ok=True)
    polygons(PAIR, v=[2, 6]).to_file(name.replace(".zip", ".shp"))
    if name.endswith(".zip"):
        with zipfile.ZipFile(name, "w") as archive:
            for part in Path().glob("z.[spd]*"):
                archive.write(part)
    np.testing.assert_allclose(areal(name, output=name + " 'a'.tif").map, [[1, 1, 3, 3]])


@pytest.mark.parametrize(
    ("encoding", "word", "told"),
    [("cp1252", "população", None), ("utf-8", "число", None), ("cp1251", "число", "cp1251")],
)
def test_shapefile_without_its_code_page(encoding, word, told):
    polygons(PAIR, **{word: [2, 6], "name": [word, "b"]}).to_file("z.shp", encoding=encoding)
    Path("z.cpg").unlink()
    result = areal({"path": "z.shp", "encoding": told}, word)
    np.testing.assert_allclose(result.map, [[1, 1, 3, 3]])
    assert result.audit["name"][0] == word


def test_file_of_several_layers_needs_a_name():
    for layer, values in (("old", [4, 4]), ("new", [2, 6])):
        polygons(PAIR, v=values).to_file("z.gpkg", layer=layer)
    np.testing.assert_allclose(areal("z.gpkg|layername=new").map, [[1, 1, 3, 3]])
    with pytest.raises(FinescaleError, match="several layers.*old, new"):
        areal("z.gpkg")


def test_long_integers_of_other_fields_stay_whole():
    ids = pd.array([2**60 + 1, None], "Int64")
    path = areal(polygons(PAIR, v=[2, 6], code=ids), output_zones="a.csv").outputs["OUTPUT_ZONES"]
    assert str(2**60 + 1) in Path(path).read_text()


@pytest.mark.parametrize(
    ("texts", "numbers"),
    [
        (["1 234", "5", "1\u00a0000\u202f000"], [1234, 5, 1e6]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1,234", "1,234,567", "12,34,567"], [1234, 1234567, 1234567]),
        (["1,5", "2,250"], [1.5, 2.25]),
        (["0.125", "1.250"], [0.125, 1.25]),
        (["12%", "7,5 %"], [12, 7.5]),
        (["1'234", " −3 ", "1e3"], [1234, -3, 1000]),
        (["4", "NA", "-", "x", "", None, "n/a"], [4, NAN, NAN, NAN, NAN, NAN, NAN]),
    ],
)
def test_numbers_in_text(texts, numbers):
    np.testing.assert_array_equal(read_numbers(np.array(texts, object), "L", "F", Feedback()), numbers)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1.234", "567"], "'1.234', which could be 1.234 or 1234"),
        (["1,234", "567"], "'1,234', which could be 1234 or 1.234"),
        (["1,5", "2.5"], "not a number written like the others"),
        (["12%", "0.3"], "'0.3', which is not a number"),
        (["<5", "7"], "'<5', which stands for a range"),
        (["1-4", "7"], "'1-4', which stands for a range"),
        (["2 m", "7"], "'2 m', which is not a number"),
        (["3,2-", "7"], "'3,2-', which is not a number"),
        (["3 bn", "7"], "'3 bn', which is not a number"),
        ([99999, 7], "99999, which looks like a code"),
        ([None, "NA"], "has no values"),
    ],
)
def test_doubtful_values_are_refused(values, message):
    with pytest.raises(FinescaleError, match=message):
        areal(polygons(PAIR, v=values))


def test_negative_count_stays_in_its_zone():
    np.testing.assert_allclose(
        areal(polygons(PAIR, v=[-4, 8]), weights=raster("w.tif", [[1, 3, 1, 1]])).map, [[-1, -3, 4, 4]]
    )


@pytest.mark.parametrize(
    ("field", "values", "warned"),
    [("v", [0.12, 0.4], True), ("death_rate", [300, 200], True), ("operated", [30, 20], False)],
)
def test_count_that_looks_like_a_rate(field, values, warned):
    assert any("looks like a rate" in w for w in areal(polygons(PAIR, **{field: values}), field).warnings) == warned


def with_mask():
    path = raster("w.tif", [[1, 3, 77, 2]])
    with rasterio.open(path, "r+") as file:
        file.write_mask(np.array([[255, 255, 0, 255]], "uint8"))
    return path


def scaled():
    path = raster("w.tif", [[0, 4, -1, 2]], dtype="int16", nodata=-1)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.5], [1]
    return path


def converted(driver, name):
    rasterio.shutil.copy(raster("plain.tif", [[1, 3, -5, 2]], nodata=-5), name, driver=driver)
    return name


def subdataset():
    rasterio.shutil.copy(
        raster("two.tif", [[[9, 9, 9, 9]] * 2, [[1, 3, -5, 2]] * 2], nodata=-5), "w.nc", driver="netCDF"
    )
    with pytest.raises(FinescaleError, match="several rasters"):
        areal(polygons(PAIR, v=[1, 1]), weights="w.nc")
    return 'NETCDF:"w.nc":Band2'


WEIGHT_FORMS = {
    "tag": lambda: raster("w.tif", [[1, 3, 255, 2]], dtype="uint8", nodata=255),
    "nan": lambda: raster("w.tif", [[1, 3, NAN, 2]]),
    "mask": with_mask,
    "alpha": lambda: raster("w.tif", [[[1, 3, 77, 2]], [[255, 255, 0, 255]]], dtype="uint8", alpha="yes"),
    "untagged huge": lambda: raster("w.tif", [[1, 3, -3.4e38, 2]]),
    "untagged double": lambda: raster("w.tif", [[1, 3, -1.7e308, 2]], dtype="float64"),
    "untagged code": lambda: raster("w.tif", [[1, 3, -9999, 2]], dtype="int32"),
    "set by the user": lambda: {"path": raster("w.tif", [[1, 3, 77, 2]]), "nodata": [[1, 77, 77]]},
    "scale and offset": scaled,
    "south up": lambda: raster("w.tif", [[9, 9, 9, 9], [1, 3, 0, 2]], transform=Affine(100, 0, X0, 0, 100, Y0 - 200)),
    "rotated": lambda: raster("w.tif", [[1], [3], [0], [2]], transform=Affine(0, 100, X0, -100, 0, Y0)),
    "crs set by the user": lambda: {"path": raster("w.tif", [[1, 3, 0, 2]], crs="EPSG:32633"), "crs": CRS},
    "vrt": lambda: converted("VRT", "w.vrt"),
    "ascii": lambda: {"path": converted("AAIGrid", "w.asc")},
    "netcdf": subdataset,
}


@pytest.mark.parametrize("form", WEIGHT_FORMS)
def test_raster_forms(form):
    result = areal(
        polygons([box(0, 0, 4, 1)], v=[12]), weights=WEIGHT_FORMS[form](), template=raster("t.tif", [[0] * 4])
    )
    np.testing.assert_allclose(result.map, [[2, 6, 0, 4]], atol=1e-4)


def test_untagged_code_in_a_coarse_raster_or_a_covariate():
    result = areal(raster("c.tif", [[5, -9999]], 100))
    np.testing.assert_allclose(result.map, [[5, NAN]])
    assert "-9999" in result.warnings[0]
    zones = polygons([box(0, 0, 3, 1), box(3, 0, 6, 1)], v=[6, 12])
    result = areal(zones, covariates=raster("x.tif", [[1, 3, -9999, 2, 4, 6]]))
    np.testing.assert_allclose(result.map, [[1, 3, 2, 2, 4, 6]], atol=1e-5)  # the gap took its zone's mean
    assert "no value in 17%" in result.warnings[1]


def test_useless_covariates_are_left_out_and_names_are_told_apart(region):
    Path("other").mkdir()
    twin, namesake = shutil.copy(region.covariates[0], "twin.tif"), shutil.copy(region.covariates[1], "other/first.tif")
    clean = areal(region.zones, "count", covariates=region.covariates)
    result = areal(
        region.zones, "count", covariates=[region.covariates[0], raster("flat.tif", np.ones((48, 60))), twin, namesake]
    )
    np.testing.assert_allclose(result.map, clean.map)
    assert list(result.summary["parameters"]) == ["intercept", "first", "first (2)"]
    assert "'flat' is the same" in result.warnings[0] and "'twin' repeats 'first'" in result.warnings[1]


def test_covariate_that_covers_part_leaves_no_holes(region):
    result = areal(region.zones, "count", covariates=raster("half.tif", region.truth[:, :30]))
    assert result.map.shape == (48, 60) and result.map.sum() == pytest.approx(region.truth.sum(), rel=1e-6)


def test_class_codes_as_a_covariate_are_warned_about(region):
    codes = raster("cover.tif", np.random.default_rng(0).choice([11, 21, 42], (48, 60)))
    assert "CATEGORICAL" in areal(region.zones, "count", covariates=codes).warnings[0]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632", "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"])
def test_every_layer_in_its_own_crs(region, crs):
    fine = np.kron(np.pad(region.truth, 3, "edge"), np.ones((4, 4))).astype("float32")
    source = {"src_transform": Affine(25, 0, X0 - 300, 0, -25, Y0 + 300), "src_crs": CRS}
    warped, transform = rasterio.warp.reproject(fine, dst_crs=crs, dst_nodata=NAN, **source)
    covariate = raster("x.tif", warped, crs=crs, transform=transform)
    result = areal(region.zones.to_crs("EPSG:3857"), "count", covariates=covariate, template=region.covariates[0])
    assert np.abs(result.map - region.truth).mean() < 0.02 * region.truth.mean()


def test_longitudes_from_0_to_360():
    weights = np.zeros((2, 360))
    weights[:, [358, 359, 0, 1]] = [1, 2, 3, 4]
    world = raster("w.tif", weights, crs="EPSG:4326", transform=Affine(1, 0, 0, 0, -1, 1))
    zones = polygons([shapely.box(-2, 0, 2, 1)], "EPSG:4326", v=[100])
    np.testing.assert_allclose(areal(zones, weights=world).map, [[10, 20, 30, 40]])
    np.testing.assert_allclose(
        areal(zones, weights=world, cell_size=0.5).map.sum(axis=0), np.repeat([5, 10, 15, 20], 2), rtol=1e-5
    )
    np.testing.assert_allclose(areal(zones, weights=world, template=world).map[0, [358, 359, 0, 1]], [10, 20, 30, 40])
    local = raster("t.tif", [[0] * 4], crs="EPSG:4326", transform=Affine(1, 0, -2, 0, -1, 1))
    np.testing.assert_allclose(areal(world, template=local).map, [[1, 2, 3, 4]])


@pytest.mark.parametrize(
    "shape",
    [
        shapely.MultiPolygon([shapely.box(178, 0, 180, 1), shapely.box(-180, 0, -178, 1)]),
        shapely.Polygon([(178, 0), (-178, 0), (-178, 1), (178, 1)]),
        shapely.box(178, 0, 182, 1),
    ],
    ids=["split", "stepping", "beyond"],
)
def test_antimeridian(shape):
    weights = np.zeros((2, 360))
    weights[:, [358, 359, 0, 1]] = [1, 2, 3, 4]
    world = raster("w.tif", weights, crs="EPSG:4326", transform=Affine(1, 0, -180, 0, -1, 1))
    zones = polygons([shape], "EPSG:4326", v=[100])
    np.testing.assert_allclose(areal(zones, weights=world).map, [[10, 20, 30, 40]])
    pacific = areal(zones, weights=world, crs="EPSG:3832", cell_size=5000).map
    assert np.nansum(pacific) == pytest.approx(100) and np.nansum(pacific[:, : pacific.shape[1] // 2]) == pytest.approx(
        30, abs=2
    )


def test_zone_at_the_pole():
    result = areal(polygons([shapely.box(-180, 80, 180, 90)], "EPSG:4326", v=[100]), cell_size=5)
    np.testing.assert_allclose(result.map.sum(axis=1), [25.04, 74.96], atol=0.05)


DEGREES = polygons([shapely.box(10, 50, 11, 51)], "EPSG:4326", v=[1])
MISTAKES = {
    "Did you mean 'people'": lambda: areal(polygons(PAIR, people=[1, 2]), "peeple"),
    "needs a value field": lambda: areal(polygons(PAIR, v=[1, 2]), None),
    "has no CRS": lambda: areal(polygons(PAIR, None, v=[1, 2])),
    "'w' has no CRS": lambda: areal(DEGREES, weights=raster("w.tif", [[1]], crs=None)),
    "look like metres": lambda: areal(polygons(PAIR, "EPSG:4326", v=[1, 2])),
    "look like degrees": lambda: areal(
        polygons(PAIR, v=[1, 2]), covariates=raster("x.tif", [[1, 2]], transform=Affine(1, 0, 10, 0, -1, 50))
    ),
    "no features": lambda: areal(polygons([], v=[])),
    "holds no polygons": lambda: areal(polygons([shapely.Point(X0, Y0)], v=[1])),
    "'t' does not overlap": lambda: areal(polygons([box(90, 0, 91, 1)], v=[1]), template=raster("t.tif", [[1]])),
    "'x' does not overlap": lambda: areal(polygons(PAIR, v=[1, 2]), covariates=raster("x.tif", [[NAN] * 4])),
    "'w' does not overlap": lambda: areal(
        DEGREES, weights=raster("w.tif", [[1]], transform=Affine(9, 0, 9, 0, -9, 9)), cell_size=5000
    ),
    "negative weight -2": lambda: areal(polygons(PAIR, v=[1, 2]), weights=raster("w.tif", [[1, -2, 1, 1]])),
    "in degrees: use about 0.000899": lambda: areal(DEGREES, cell_size=100, crs="EPSG:4326"),
    "1,000,000,000,000 cells.*CELL_SIZE of 0.0001": lambda: areal(DEGREES, cell_size=1e-6),
    "INPUT cannot be": lambda: areal("z.gpkg|subset=v>1"),
    "no known CRS": lambda: areal(DEGREES, crs="EPSG:4978"),
    "UPPER needs a lower bound": lambda: areal(polygons(PAIR, v=[-5, 9]), upper=1e5),
    "not both": lambda: run("arealweighting", input=DEGREES, field="v", input_raster="c.tif"),
    "no zones": lambda: run("arealweighting"),
    "Cannot read layer": lambda: areal("nowhere.gpkg"),
    "Cannot read raster": lambda: areal(DEGREES, weights="nowhere.tif"),
    "Did you mean 'WEIGHTS'": lambda: areal(DEGREES, weight="w.tif"),
    "outside the bounds": lambda: areal(polygons(PAIR, v=[50, 120]), quantity="mean", upper=100),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(message):
    with pytest.raises(FinescaleError, match=message):
        MISTAKES[message]()


def test_coarse_raster_on_a_geographic_grid_keeps_its_counts():
    counts = np.arange(12.0).reshape(3, 4)
    coarse = raster("c.tif", counts, crs="EPSG:4326", transform=Affine(1, 0, 10, 0, -1, 80))
    np.testing.assert_allclose(block_sums(areal(coarse, quantity="count", cell_size=0.25).map, 4), counts, rtol=1e-6)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_job_file_round_trip(encoding):
    job = make_job(
        "dissever", {"input": "ção.gpkg", "field": "v", "covariates": "x.tif", "learner": 2, "cell_size": "0,5"}
    )
    Path("job.json").write_text(json.dumps(describe(job), ensure_ascii=False), encoding=encoding)
    assert read_job(Path("job.json")) == job and job.cell_size == 0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"format": 2, "algorithm": "auto", "parameters": {}}', "update Finescale"),
        ('{"algorithm": "auto", "parameters": {"SEED": 1, "seed": 2}}', "given twice"),
        ('{"algorithm": "auto", "parameters": {"CELL_SIZE": "1,000"}}', "CELL_SIZE cannot be"),
        ('{"algorithm": "auto", "parameters": {"PRESERVE": "no way"}}', "PRESERVE cannot be"),
        ('{"algorithm": "auto", "parameters": {"INPUT": "z.gpkg|subset=a>1"}}', "INPUT cannot be"),
        ('{"algorithm": "auto", "INPUT": "z.gpkg"}', "must hold"),
        ("[1,", "not JSON"),
    ],
)
def test_bad_job_files(text, message):
    Path("job.json").write_text(text)
    with pytest.raises(FinescaleError, match=message):
        read_job(Path("job.json"))


def test_codes_among_counts_are_never_silent():
    assert "negative count in zones 1" in areal(polygons(PAIR, v=[-99, 7])).warnings[-1]
    result = areal(raster("c.tif", [[5, -666666666]], dtype="int32"), quantity="count")
    np.testing.assert_array_equal(result.map, [[5, NAN]])
    assert "-666666666" in result.warnings[0]


def test_table_with_columns_that_no_file_holds():
    zones = polygons(PAIR, Name=["a", "b"], name=["c", "d"], wait=pd.to_timedelta([1, 2], "h"))
    zones[2020], zones["centre"] = [2, 6], zones.centroid
    np.testing.assert_allclose(areal(zones, "2020").map, [[1, 1, 3, 3]])
