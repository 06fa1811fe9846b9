"""A series through Processing, and what QGIS makes of the result."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProject, QgsRasterMinMaxOrigin
from qgis.PyQt.QtCore import QDate, QDateTime, Qt
from workbench import Log, column, read_raster, run, write_raster

from finescale.processing_provider.styles.rasters import show_step

DAYS = ["2020-01-01", "2020-01-02", "2020-01-03"]


def dated(path, planes, size):
    files = [write_raster(path.with_suffix(f".{n}.tif"), plane, size) for n, plane in enumerate(planes)]
    stack = gdal.Translate(str(path), gdal.BuildVRT("", files, separate=True))
    for band, day in enumerate(DAYS, 1):
        stack.GetRasterBand(band).SetDescription(day)
    return str(path)


@pytest.mark.parametrize("ending", ["nc", "tif"])
def test_a_series_is_loaded_on_its_first_step_with_values(zones, tmp_path, ending):
    coarse = dated(tmp_path / "rain.tif", [[[np.nan, np.nan]], [[1, 2]], [[30, 40]]], 200)
    green = dated(tmp_path / "green.tif", np.arange(24).reshape(3, 2, 4), 100)
    outputs = {"OUTPUT": tmp_path / f"map.{ending}", "OUTPUT_SERIES": "TEMPORARY_OUTPUT"}
    made = run(
        "arealweighting",
        log := Log(),
        load=True,
        INPUT_RASTER=coarse,
        STEP_COVARIATES=[green],
        TARGETS=zones,
        **outputs,
    )
    last = read_raster(made["OUTPUT"])[2]
    assert [last[:, :2].mean(), last[:, 2:].mean()] == pytest.approx([30, 40]) and last[0, 0] < last[1, 0]
    (layer,) = (layer for layer in QgsProject.instance().mapLayers().values() if layer.source() == made["OUTPUT"])
    assert (layer.bandCount(), layer.renderer().band(), layer.crs().authid()) == (3, 2, "EPSG:3035")
    assert 1.9 < layer.renderer().classificationMax() < 3  # the scale is that of the step on view
    show_step(layer, 3)
    assert (layer.renderer().band(), layer.renderer().classificationMax()) == (3, pytest.approx(last.max(), abs=1))
    layer.renderer().setMinMaxOrigin(QgsRasterMinMaxOrigin())  # as when the user types limits
    show_step(layer, 2)
    assert layer.renderer().classificationMax() > 30
    assert layer.temporalProperties().isActive() != any("QGIS 3.38" in note for note in log.notes)
    if hasattr(layer.temporalProperties(), "fixedRangePerBand"):
        period = layer.temporalProperties().fixedRangePerBand()[3]
        assert period.end() == QDateTime.fromString("2020-01-04T00:00:00Z", Qt.DateFormat.ISODate)
    table = QgsProject.instance().mapLayer(made["OUTPUT_SERIES"])
    assert table.temporalProperties().isActive() and table.temporalProperties().startField() == "date"
    assert column(table, "value")[2:] == pytest.approx([1, 2, 30, 40])
    assert column(table, "date")[-1] == QDate(2020, 1, 3) and column(table, "name")[:2] == ["Évora", "Beja"]


@pytest.mark.parametrize("spelling", ['NETCDF:"{}":Band2', "{}|layername=Band2"])
def test_one_variable_of_a_file_is_named_by_text(tmp_path, spelling):
    path = tmp_path / "two.nc"
    planes = np.multiply.outer([1, 2, 3], [[1, 2], [3, 4]])
    gdal.Translate(str(path), dated(tmp_path / "stack.tif", planes, 200), format="netCDF")
    made = run("arealweighting", INPUT_RASTER=spelling.format(path), CELL_SIZE=200, OUTPUT="TEMPORARY_OUTPUT")
    np.testing.assert_allclose(read_raster(made["OUTPUT"]), planes[1])
