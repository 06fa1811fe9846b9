"""Results read truly, can be told apart, and keep their style and their report when they are saved."""

import pytest
from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer
from workbench import Log, box, coloured_by, make_zones, memory_layer, run, write_raster

from finescale.processing_provider.stylefiles import report_of
from finescale.processing_provider.styles.classes import classify_counts

TEMPORARY = "TEMPORARY_OUTPUT"


def labels(layer):
    return [label for label, _ in layer.renderer().legendSymbologyItems()]


def spread(zones, **outputs):
    run("arealweighting", log := Log(), INPUT=zones, FIELD="people", CELL_SIZE=100, **outputs)
    return " ".join(log.notes)


@pytest.fixture
def targets():
    return memory_layer("targets", "Polygon?crs=EPSG:3035", [(box(0, 100),), (box(100, 400),)])


def test_next_to_nothing_is_clear_and_all_else_is_not():
    classes = classify_counts([0] * 50 + [0.001] * 50 + [1.05**power for power in range(100)])
    assert [each.colour.alpha() for each in classes] == [0] + [255] * (len(classes) - 1)
    assert 0.001 < classes[0].upper < 1 and classes[1].lower == classes[0].upper
    assert classify_counts([0, 5, 9])[0].label("per cell") == "0"


def test_means_have_a_continuous_ramp_and_their_targets_are_no_densities(tmp_path, targets):
    coarse = write_raster(tmp_path / "heat.tif", [[-5, 7]], 200)
    run("arealweighting", load=True, INPUT_RASTER=coarse, TARGETS=targets, OUTPUT=TEMPORARY, OUTPUT_TARGETS=TEMPORARY)
    raster, polygons = (node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers()[:2])
    ramp = raster.renderer().shader().rasterShaderFunction()
    assert len({ramp.shade(value / 10)[1:] for value in range(-50, 71)}) > 100
    assert coloured_by(polygons) == pytest.approx([-5, 3])
    assert QgsProject.instance().layerTreeRoot().checkedLayers() == [raster, targets]  # or they would show through it


def test_later_runs_are_numbered_and_tell_their_inputs(zones):
    for _ in range(3):
        spread(zones, load=True, OUTPUT=TEMPORARY)
    layers = [node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers()]
    assert [layer.name().partition(",")[0] for layer in layers] == [
        "people: Areal weighting (run 3",
        "people: Areal weighting (run 2",
        "people: Areal weighting",
        "zones",
    ]
    assert "Zones: zones" in layers[0].metadata().abstract()


@pytest.mark.parametrize(("raster", "vector"), [("map.tif", "wards.gpkg"), ("map.nc", "wards.shp")])
def test_saved_results_open_styled_and_lead_to_their_report_after_a_move(zones, targets, tmp_path, raster, vector):
    folder = tmp_path / "made"
    spread(zones, TARGETS=targets, OUTPUT=folder / raster, OUTPUT_TARGETS=folder / vector, OUTPUT_REPORT=TEMPORARY)
    QgsProject.instance().clear()
    assert not list(folder.glob("*.aux.xml"))
    folder = folder.rename(tmp_path / "moved")
    cells, wards = QgsRasterLayer(str(folder / raster)), QgsVectorLayer(str(folder / vector))
    assert labels(cells)[-1].endswith("per cell")
    assert coloured_by(wards) == pytest.approx([1000, 140 / 0.06], rel=1e-4)
    assert report_of(cells) == report_of(wards) == folder / f"{raster}.report.html"


def test_our_style_is_renewed_but_the_users_is_kept(zones, tmp_path):
    path = tmp_path / "map.tif"
    spread(zones, OUTPUT=path)
    spread(make_zones(4000, 12000), OUTPUT=path)
    layer = QgsRasterLayer(str(path))
    assert layer.renderer().classificationMax() > 1000 and report_of(layer) is None
    layer.renderer().setOpacity(0.5)
    layer.saveNamedStyle(str(tmp_path / "map.qml"))
    del layer
    assert "the style that was already in" in spread(zones, OUTPUT=path)
    assert QgsRasterLayer(str(path)).renderer().opacity() == 0.5


def test_a_style_is_never_put_where_another_layer_would_take_it(zones, targets, tmp_path):
    write_raster(tmp_path / "wards.tif", [[1]])
    assert "share its style with 'wards.tif'" in spread(zones, TARGETS=targets, OUTPUT_TARGETS=tmp_path / "wards.gpkg")
    assert not list(tmp_path.glob("*.qml"))
    both = {"OUTPUT": tmp_path / "out.tif", "OUTPUT_TARGETS": tmp_path / "out.gpkg"}
    assert "'out.gpkg' will not open styled" in spread(zones, TARGETS=targets, **both)
    assert labels(QgsRasterLayer(str(tmp_path / "out.tif")))[-1].endswith("per cell")
    assert QgsVectorLayer(str(tmp_path / "out.gpkg")).renderer().type() == "singleSymbol"
    spread(make_zones(4000, 12000), OUTPUT=tmp_path / "out.tif")
    assert QgsRasterLayer(str(tmp_path / "out.tif")).renderer().classificationMax() > 1000
