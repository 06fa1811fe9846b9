"""Results reach every kind of destination, and load named and styled."""

import re

import pytest
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingAlgRunnerTask,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProject,
    QgsRenderContext,
)
from qgis.PyQt.QtCore import QSize, QThreadPool
from qgis.PyQt.QtGui import QColor
from workbench import (
    Log,
    box,
    coloured_by,
    column,
    make_zones,
    memory_layer,
    run,
    save,
    spread,
    wait_until,
    write_raster,
)

from finescale.processing_provider.styles.classes import classify


@pytest.fixture
def to_targets(zones):
    targets = memory_layer(
        "targets", "Polygon?crs=EPSG:3035&field=code:string", [(box(0, 100), "01"), (box(100, 400), "02")]
    )
    return {"INPUT": zones, "FIELD": "people", "CELL_SIZE": 100, "TARGETS": targets}


def loaded(name):
    (layer,) = QgsProject.instance().mapLayersByName(name)
    return layer


def colours(layer, count):
    """As drawn from west to east."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(400, 200))
    settings.setBackgroundColor(QColor(0, 0, 0, 0))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return [job.renderedImage().pixelColor(int((index + 0.5) * 400 / count), 50) for index in range(count)]


@pytest.mark.parametrize(
    "destination",
    ["TEMPORARY_OUTPUT", "{}/out.gpkg", "{}/out.shp", "{}/out.gml", "ogr:dbname='{}/out.gpkg' table=\"t\" (geom)"],
)
def test_vector_destinations(to_targets, tmp_path, destination):
    result = run("arealweighting", **to_targets, OUTPUT_TARGETS=destination.format(tmp_path))
    assert result.keys() == {"OUTPUT_TARGETS"}
    assert column(result["OUTPUT_TARGETS"], "people") == pytest.approx([20, 140])


def test_memory_output_has_just_the_targets_fields_and_the_new_ones(to_targets):
    layer = run("arealweighting", **to_targets, OUTPUT_TARGETS="memory:")["OUTPUT_TARGETS"]
    assert layer.fields().names() == ["code", "people", "people_covered"]
    assert (column(layer, "code"), layer.crs().authid()) == (["01", "02"], "EPSG:3035")


def test_new_table_beside_the_input_keeps_the_input(to_targets, zones, tmp_path):
    path = tmp_path / "all.gpkg"
    given = {**to_targets, "INPUT": save(zones, path, table="zones")}
    run("arealweighting", **given, OUTPUT_TARGETS=f"ogr:dbname='{path}' table=\"new\" (geom)")
    assert column(f"{path}|layername=new", "people") == pytest.approx([20, 140])
    assert column(f"{path}|layername=zones", "people") == [40, 120]


@pytest.mark.parametrize("destination", ["{}", "ogr:dbname='{}' table=\"zones\" (geom)"])
def test_output_over_an_exported_input_is_refused(zones, tmp_path, destination):
    path = tmp_path / "zones.gpkg"
    layer = save(zones, path)
    layer.setSubsetString("people > 100")
    with pytest.raises(QgsProcessingException, match="OUTPUT_ZONES would overwrite the input 'saved'"):
        spread(layer, OUTPUT_ZONES=destination.format(path))


def test_only_a_named_output_for_targets_needs_targets(zones, tmp_path):
    assert spread(zones, OUTPUT_TARGETS="TEMPORARY_OUTPUT").sum() == 160
    with pytest.raises(QgsProcessingException, match="choose a layer for TARGETS"):
        spread(zones, OUTPUT_TARGETS=tmp_path / "targets.gpkg")


def test_failure_leaves_earlier_files_untouched(tmp_path):
    earlier = {"OUTPUT": tmp_path / "map.tif", "OUTPUT_ZONES": tmp_path / "audit.gml"}
    for path in earlier.values():
        path.write_text("earlier")
    with pytest.raises(QgsProcessingException, match="plenty"):
        spread(make_zones("plenty", "120", "string"), **earlier)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 2


def test_destination_that_qgis_fills_is_tried_before_the_run(zones, tmp_path):
    (tmp_path / "file").touch()
    log = Log()
    with pytest.raises(QgsProcessingException, match="Cannot write OUTPUT_ZONES"):
        spread(zones, feedback=log, OUTPUT_ZONES=tmp_path / "file" / "audit.gml")
    assert log.stages == []


def test_result_that_qgis_cannot_write_is_kept(to_targets, tmp_path):
    class Obstructing(Log):
        def setProgressText(self, text):
            (tmp_path / "out.gml" / "in the way").mkdir(parents=True, exist_ok=True)

    with pytest.raises(QgsProcessingException, match="Cannot write OUTPUT_TARGETS") as failure:
        run("arealweighting", Obstructing(), **to_targets, OUTPUT_TARGETS=tmp_path / "out.gml")
    assert column(re.search("kept as '(.*?)'", str(failure.value))[1], "people") == pytest.approx([20, 140])


def test_temporary_result_keeps_its_crs_when_its_thread_has_ended(zones, tmp_path):
    """QGIS ends a thread that has been idle for half a minute."""
    zones.setCrs(QgsCoordinateReferenceSystem("EPSG:3034"))
    given = {"INPUT": save(zones, tmp_path / "zones.gpkg").source(), "FIELD": "people", "OUTPUT_ZONES": "memory:"}
    QgsCoordinateReferenceSystem.invalidateCache()
    context, results = QgsProcessingContext(), []
    algorithm = QgsApplication.processingRegistry().algorithmById("finescale:arealweighting")
    feedback = Log()
    task = QgsProcessingAlgRunnerTask(algorithm, {**given, "CELL_SIZE": 100}, context, feedback)
    task.executed.connect(lambda succeeded, made: results.append(made))
    QgsApplication.taskManager().addTask(task)
    wait_until(lambda: QgsApplication.processEvents() or results)
    getattr(QgsApplication.taskManager(), "threadPool", QThreadPool.globalInstance)().waitForDone()  # ends them
    assert "LCC Europe" in context.getMapLayer(results[0]["OUTPUT_ZONES"]).crs().toWkt()


def test_qgis_4_is_offered_the_raster_formats_of_qgis_3():
    provider = QgsApplication.processingRegistry().providerById("finescale")
    formats = provider.supportedOutputRasterLayerFormatAndExtensions()
    assert [ending for _, ending in formats] == provider.supportedOutputRasterLayerExtensions()
    assert formats[0] == (provider.defaultRasterFileFormat(), provider.defaultRasterFileExtension()) == ("GTiff", "tif")


def test_map_loads_named_and_styled_with_transparent_nodata():
    rows = [(box(0, 100), 2), (box(200, 300), 200), (box(300, 400), 20)]
    zones = memory_layer("zones", "Polygon?crs=EPSG:3035&field=people:integer", rows)
    run("arealweighting", load=True, INPUT=zones, FIELD="people", CELL_SIZE=100, OUTPUT="TEMPORARY_OUTPUT")
    low, gap, high, middle = colours(loaded("people: Areal weighting"), 4)
    assert gap.alpha() == 0
    assert low.lightness() > middle.lightness() > high.lightness()
    assert high.red() > 2 * high.blue()


def test_targets_and_audit_load_styled(to_targets, tmp_path):
    del to_targets["CELL_SIZE"]
    template = write_raster(tmp_path / "grid.tif", [[1, 1, 1]] * 2)
    outputs = dict.fromkeys(["OUTPUT_TARGETS", "OUTPUT_ZONES"], "TEMPORARY_OUTPUT")
    run("arealweighting", load=True, **to_targets, TEMPLATE=template, **outputs)
    assert coloured_by(loaded("people: Targets with values")) == pytest.approx([1000, 2000], rel=1e-4)  # per km²
    audit = loaded("people: Audit of the zones")
    context, renderer = QgsRenderContext(), audit.renderer()
    renderer.startRender(context, audit.fields())
    labels = []
    for feature in audit.getFeatures():
        context.expressionContext().setFeature(feature)
        labels.append([rule.label() for rule in renderer.rootRule().children() if rule.isFilterOK(feature, context)])
    renderer.stopRender(context)
    assert labels == [["Nothing unusual"], ["Partly off the grid"]]


def test_uncertainty_loads_as_one_band(example):
    given = {"INPUT_RASTER": example["coarse_temperature"], "COVARIATES": [example["elevation"]]}
    run("laplacelm", load=True, **given, OUTPUT_UNCERTAINTY="TEMPORARY_OUTPUT")
    layer = loaded("coarse_temperature: Uncertainty")
    assert (layer.bandCount(), layer.renderer().type(), layer.renderer().usesBands()) == (
        3,
        "singlebandpseudocolor",
        [1],
    )


def test_skewed_counts_fill_every_class():
    values = [0] * 300 + [1.01**power for power in range(700)]
    assert all(sum(part.lower < value <= part.upper for value in values) >= 3 for part in classify(values))


def test_signed_values_diverge_from_zero():
    classes = classify(range(-20, 101))
    middle = classes[len(classes) // 2]
    assert middle.lower == -middle.upper
    assert classes[0].colour.blue() > classes[0].colour.red() and classes[-1].colour.red() > classes[-1].colour.blue()


def test_narrow_range_of_means_gets_equal_steps():
    limits = [part.upper for part in classify(290 + tenth / 10 for tenth in range(81))]
    assert limits[:-1] == pytest.approx(range(291, 298), abs=0.11)
