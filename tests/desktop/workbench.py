"""Small layers whose maps can be checked by hand, and ways to run an algorithm on them."""

import os
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from osgeo import gdal, osr
from qgis.core import (
    QgsCoordinateTransformContext,
    QgsFeature,
    QgsGeometry,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsVectorLayerUtils,
)

ROOT = Path(__file__).resolve().parents[2]
ENGINE_PYTHON = ROOT / ".venv" / "bin" / "python"
MARK = "FINESCALE_TEST_MARK"
WEST, SOUTH = 4_000_000, 3_000_000
# The map of `make_zones` on cells of 100 m: each zone is two cells by two.
EVEN = np.array([[10, 10, 30, 30], [10, 10, 30, 30]])

gdal.UseExceptions()


def polygon(*corners):
    return "POLYGON(({}))".format(", ".join(f"{WEST + x} {SOUTH + y}" for x, y in (*corners, corners[0])))


def box(left, right):
    return polygon((left, 0), (right, 0), (right, 200), (left, 200))


def memory_layer(name, definition, rows):
    """A layer of the project. Each row is a geometry, or None, and then the attributes."""
    layer = QgsVectorLayer(definition, name, "memory")
    for shape, *attributes in rows:
        feature = QgsFeature(layer.fields())
        feature.setAttributes(attributes)
        feature.setGeometry(QgsGeometry.fromWkt(shape or ""))
        assert layer.dataProvider().addFeature(feature)
    layer.updateExtents()
    return QgsProject.instance().addMapLayer(layer)


def make_zones(west=40, east=120, kind="integer"):
    rows = [(box(0, 200), "Évora", west), (box(200, 400), "Beja", east)]
    return memory_layer("zones", f"Polygon?crs=EPSG:3035&field=name:string&field=people:{kind}", rows)


def save(layer, path, encoding="UTF-8", table=None):
    """The layer as a file, loaded into the project."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName, options.fileEncoding = QgsVectorFileWriter.driverForExtension(path.suffix), encoding
    options.layerName = table or path.stem
    if path.exists():
        options.actionOnExistingFile = QgsVectorFileWriter.ActionOnExistingFile.CreateOrOverwriteLayer
    error, *details = QgsVectorFileWriter.writeAsVectorFormatV3(
        layer, str(path), QgsCoordinateTransformContext(), options
    )
    assert not error, details
    source = f"{path}|layername={table}" if table else str(path)
    return QgsProject.instance().addMapLayer(QgsVectorLayer(source, "saved", "ogr"))


def write_raster(path, values, size=100, epsg=3035, nodata=None, driver="GTiff"):
    values = np.array(values, "float32")
    raster = gdal.GetDriverByName("MEM").Create("", values.shape[1], values.shape[0], 1, gdal.GDT_Float32)
    raster.SetGeoTransform((WEST, size, 0, SOUTH + size * len(values), 0, -size))
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(epsg)
    raster.SetProjection(crs.ExportToWkt())
    if nodata is not None:
        raster.GetRasterBand(1).SetNoDataValue(nodata)
    raster.WriteRaster(0, 0, values.shape[1], values.shape[0], values.tobytes())
    gdal.GetDriverByName(driver).CreateCopy(str(path), raster)
    return str(path)


def read_raster(path):
    """Rows × columns, or bands × rows × columns."""
    raster = gdal.Open(str(path))
    values = np.frombuffer(raster.ReadRaster(buf_type=gdal.GDT_Float64))
    values = values.reshape(raster.RasterCount, raster.RasterYSize, raster.RasterXSize)
    return values[0] if len(values) == 1 else values


def column(layer, field):
    layer = QgsVectorLayer(layer) if isinstance(layer, str) else layer
    return [feature[field] for feature in layer.getFeatures()]


def coloured_by(layer):
    """The value that chooses each feature's colour."""
    return QgsVectorLayerUtils.getValues(layer, layer.renderer().classAttribute())[0]


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.stages, self.warnings, self.notes = [], [], []

    def pushInfo(self, text):
        self.notes.append(text)

    def setProgressText(self, text):
        self.stages.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)


def run(algorithm, feedback=None, load=False, **parameters):
    import processing

    parameters = {name: str(value) if isinstance(value, Path) else value for name, value in parameters.items()}
    name = f"finescale:{algorithm}" if isinstance(algorithm, str) and ":" not in algorithm else algorithm
    return (processing.runAndLoadResults if load else processing.run)(name, parameters, feedback=feedback)


def spread(zones, **parameters):
    """The map of areal weighting."""
    parameters = {"FIELD": "people", "CELL_SIZE": 100, "OUTPUT": "TEMPORARY_OUTPUT", **parameters}
    return read_raster(run("arealweighting", INPUT=zones, **parameters)["OUTPUT"])


def start_qgis(profile, *arguments, **variables):
    """Another QGIS, with this checkout as its plugin."""
    environment = {**os.environ, "FINESCALE_PROFILE": str(profile), **variables}
    command = [ROOT / "scripts" / "qgis.sh", *arguments]
    return subprocess.Popen(
        command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def children():
    """The command line of each living process that this test started, directly or not, by its id."""
    found = {}
    for process in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if f"{MARK}={os.environ[MARK]}".encode() in (process / "environ").read_bytes():
                found[int(process.name)] = (process / "cmdline").read_text().replace("\0", " ")
    return found


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"waited {seconds} s in vain; running: {children()}"
        time.sleep(0.02)
    return outcome
