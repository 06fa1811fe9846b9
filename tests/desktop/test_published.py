"""Files as they are published, through Processing."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from workbench import SOUTH, WEST, Log, box, column, read_raster, run, spread, write_raster


def sharpened(**parameters):
    return run("arealweighting", load=True, CELL_SIZE=100, OUTPUT="TEMPORARY_OUTPUT", **parameters)["OUTPUT"]


def band_names(path):
    raster = gdal.Open(path)
    return [raster.GetRasterBand(band + 1).GetDescription() for band in range(raster.RasterCount)]


@pytest.mark.parametrize("form", ["paths", "layers", "virtual"])
def test_a_series_of_one_file_for_each_date(tmp_path, form):
    files = [write_raster(tmp_path / f"rain_2020010{day}.tif", [[day, 2 * day]], 200) for day in (1, 2)]
    if form == "virtual":
        gdal.BuildVRT(str(tmp_path / "stack.vrt"), files, separate=True).FlushCache()
        made = sharpened(INPUT_RASTER=tmp_path / "stack.vrt")
    else:
        layers = [QgsProject.instance().addMapLayer(QgsRasterLayer(path, "renamed")) for path in files]
        made = sharpened(INPUT_RASTERS=(files if form == "paths" else layers)[::-1])
    assert band_names(made) == ["2020-01-01", "2020-01-02"]
    assert_allclose(read_raster(made)[:, 0], [[1, 1, 2, 2], [2, 2, 4, 4]])


def test_a_copy_for_the_engine_keeps_what_the_file_says_of_its_scale(tmp_path):
    """The engine cannot read HDF4, and no more can it read QGIS's memory."""
    source = write_raster(tmp_path / "stored.tif", [[2500, 5000]], 200)
    tags = ["HDFEOSVersion=HDFEOS_V2.19", "scale_factor=10000"]
    modis = gdal.Translate("/vsimem/ndvi.tif", source, outputType=gdal.GDT_Int16, metadataOptions=tags)
    modis.GetRasterBand(1).SetScale(10_000)
    del modis
    assert_allclose(read_raster(sharpened(INPUT_RASTER=QgsRasterLayer("/vsimem/ndvi.tif")))[0], [0.25, 0.25, 0.5, 0.5])


@pytest.mark.parametrize("header", ["x,y,people", "shape,people"])
def test_a_table_of_points_as_weights(zones, tmp_path, header):
    places = [(WEST + x, SOUTH + 50, people) for x, people in ((50, 1), (150, 3), (250, 1))]
    line = "{},{},{}" if header.startswith("x") else "POINT ({} {}),{}"
    path = tmp_path / "homes.csv"
    path.write_text("\n".join([header, *(line.format(*place) for place in places)]))
    path.with_suffix(".prj").write_text(zones.crs().toWkt())
    for weights in (str(path), QgsVectorLayer(str(path), "homes", "ogr")):
        assert_allclose(spread(zones, WEIGHTS=weights, WEIGHT_FIELD="people"), [[0] * 4, [10, 30, 120, 0]])


def test_a_table_of_latitudes_and_longitudes_as_weights(zones, tmp_path):
    path = tmp_path / "homes.csv"
    points = run("native:centroids", INPUT=zones, OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    points = run("native:reprojectlayer", INPUT=points, TARGET_CRS="EPSG:4326", OUTPUT="TEMPORARY_OUTPUT")["OUTPUT"]
    places = [feature.geometry().asPoint() for feature in points.getFeatures()]
    path.write_text("latitude,longitude\n" + "".join(f"{at.y() + 3e-4},{at.x() - 5e-4}\n" for at in places))
    assert_allclose(spread(zones, WEIGHTS=path), [[40, 0, 120, 0], [0] * 4])


def test_a_table_of_shapes_as_zones_and_a_shapefile_as_output(zones, tmp_path):
    path, log = tmp_path / "tracts.csv", Log()
    path.write_text(f'geometry,population,margin\n"{box(0, 200)}",40 p,*****\n"{box(200, 400)}",-666666666,**\n')
    path.with_suffix(".prj").write_text(zones.crs().toWkt())
    given = {"INPUT": path, "FIELD": "population", "ERROR_FIELDS": "margin", "TARGETS": zones}
    made = run("transfer", log, OUTPUT_TARGETS=tmp_path / "out.shp", **given)["OUTPUT_TARGETS"]
    assert [column(made, name)[0] for name in ("population", "populati_1")] == [40, 0]
    assert not np.any([value or 0 for value in column(made, "population")[1:]])
    assert any("'population_moe' → 'populati_1'" in text for text in log.warnings)
