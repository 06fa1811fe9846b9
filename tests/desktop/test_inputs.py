"""What the user sees in QGIS is what the engine gets."""

import json
import locale

import numpy as np
import pytest
from numpy.testing import assert_allclose
from osgeo import gdal
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsField,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProject,
    QgsProperty,
    QgsRasterLayer,
    QgsRasterRange,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from workbench import EVEN, Log, box, column, make_zones, memory_layer, polygon, run, save, spread, write_raster

from finescale.processing_provider.layers.rasters import is_shared
from finescale.processing_provider.layers.vectors import system_encoding


@pytest.fixture
def saved(zones, tmp_path):
    return save(zones, tmp_path / "zones.gpkg")


def join(zones, table):
    QgsProject.instance().addMapLayer(table)
    link = QgsVectorLayerJoinInfo()
    link.setJoinLayer(table)
    link.setJoinFieldName("name")
    link.setTargetFieldName("name")
    link.setPrefix("census_")
    assert zones.addJoin(link)


def audit(zones, **parameters):
    parameters = {"FIELD": "people", "CELL_SIZE": 100, "OUTPUT_ZONES": "TEMPORARY_OUTPUT", **parameters}
    return run("arealweighting", INPUT=zones, **parameters)["OUTPUT_ZONES"]


def test_memory_layer(zones):
    assert_allclose(spread(zones), EVEN)


@pytest.mark.parametrize("extension", ["gpkg", "shp", "geojson", "fgb"])
def test_plain_file_is_not_copied(zones, tmp_path, extension):
    log = Log()
    assert_allclose(spread(save(zones, tmp_path / f"zones.{extension}"), feedback=log), EVEN)
    assert log.stages and not any("Copying" in stage for stage in log.stages)


def test_second_layer_of_a_geopackage(saved, tmp_path):
    QgsProject.instance().removeMapLayer(saved)
    assert_allclose(spread(save(make_zones(80, 240), tmp_path / "zones.gpkg", table="later")), 2 * EVEN)


def test_spatialite_database(zones, tmp_path):
    path = tmp_path / "zones.sqlite"
    gdal.VectorTranslate(
        str(path),
        save(zones, tmp_path / "zones.gpkg").source(),
        format="SQLite",
        datasetCreationOptions=["SPATIALITE=YES"],
    )
    assert_allclose(spread(QgsVectorLayer(f"dbname='{path}' table=\"zones\" (geom)", "zones", "spatialite")), EVEN)


def test_csv_with_geometry(tmp_path):
    path = tmp_path / "zones.csv"
    path.write_text(f"shape;people\n{box(0, 200)};40\n{box(200, 400)};120\n")
    layer = QgsVectorLayer(f"{path.as_uri()}?delimiter=;&wktField=shape&crs=EPSG:3035", "zones", "delimitedtext")
    assert_allclose(spread(layer), EVEN)


def test_selection(saved):
    saved.selectByExpression("name = 'Beja'")
    assert_allclose(spread(QgsProcessingFeatureSourceDefinition(saved.id(), True)), EVEN[:, 2:])


def test_selection_is_ignored_unless_asked_for(saved):
    saved.selectByExpression("name = 'Beja'")
    assert_allclose(spread(saved), EVEN)


def test_feature_limit(saved):
    assert_allclose(spread(QgsProcessingFeatureSourceDefinition(saved.id(), False, 1)), EVEN[:, :2])


def test_filter(saved):
    saved.setSubsetString("people < 100")
    assert_allclose(spread(saved), EVEN[:, :2])


def test_unsaved_edits(saved):
    saved.startEditing()
    saved.changeAttributeValue(1, saved.fields().indexOf("people"), 400)
    assert_allclose(spread(saved)[0], [100, 100, 30, 30])
    saved.rollBack()


def test_virtual_field(saved):
    field = QgsField(saved.fields().field("people"))
    field.setName("twice")
    saved.addExpressionField("people * 2", field)
    assert_allclose(spread(saved, FIELD="twice"), 2 * EVEN)


@pytest.mark.parametrize("provider", ["ogr", "delimitedtext"])
def test_joined_csv_with_numbers_as_text(saved, tmp_path, provider):
    path = tmp_path / "census.csv"
    path.write_text("name;total\nBeja;12 000,0\nÉvora;4 000,0\n", encoding="utf-8")
    join(saved, QgsVectorLayer(str(path) if provider == "ogr" else f"{path.as_uri()}?delimiter=;", "census", provider))
    assert_allclose(spread(saved, FIELD="census_total"), 100 * EVEN)


def test_joined_spreadsheet(saved, tmp_path):
    table = memory_layer(
        "census", "None?field=name:string&field=total:double", [(None, "Beja", 12), (None, "Évora", 4)]
    )
    join(saved, save(table, tmp_path / "census.xlsx"))
    assert_allclose(spread(saved, FIELD="census_total"), EVEN / 10)


def test_zone_without_a_match_in_the_join_is_unknown_and_named(saved):
    join(saved, memory_layer("census", "None?field=name:string&field=total:double", [(None, "Beja", 120)]))
    log = Log()
    assert_allclose(spread(saved, FIELD="census_total", feedback=log)[0], [np.nan, np.nan, 30, 30])
    assert "'census' has nothing for 1 of the features of 'saved', such as 'Évora'" in log.warnings[0]


def test_rows_that_a_join_loses_are_reported_with_their_sum(saved):
    rows = [(None, "Beja", 120), (None, "Évora", 40), (None, "Beja", 7), (None, "Faro", 300), (None, "Evora ", 11)]
    join(saved, memory_layer("census", "None?field=name:string&field=total:double", rows))
    log = Log()
    spread(saved, FIELD="census_total", feedback=log)
    assert "2 rows" in log.warnings[0] and "such as 'Faro'" in log.warnings[0] and "total: 311" in log.warnings[0]
    assert "repeat" in log.warnings[1] and "total: 7" in log.warnings[1]


def test_row_of_a_join_that_several_zones_share_is_named():
    rows = [(box(0, 200), "Beja"), (box(200, 400), "Beja")]
    zones = memory_layer("zones", "Polygon?crs=EPSG:3035&field=name:string", rows)
    join(zones, memory_layer("census", "None?field=name:string&field=total:double", [(None, "Beja", 120)]))
    log = Log()
    spread(zones, FIELD="census_total", feedback=log)
    assert "each match several features" in log.warnings[0]


def test_selected_targets_keep_their_feature_ids(zones, saved, tmp_path):
    saved.selectByIds([2])
    targets, path = QgsProcessingFeatureSourceDefinition(saved.id(), True), str(tmp_path / "out.gpkg")
    spread(zones, TARGETS=targets, OUTPUT_TARGETS=path)
    found = [(row.id(), row["fid"], row["people"]) for row in QgsVectorLayer(path).getFeatures()]
    assert found == [(2, 2, pytest.approx(120))]


def test_copied_fields_whose_names_differ_in_case():
    fields = "field=name:string&field=NAME:string&field=people:integer"
    result = audit(memory_layer("zones", f"Polygon?crs=EPSG:3035&{fields}", [(box(0, 200), "a", "b", 4)]))
    assert [column(result, field) for field in ("name", "NAME_")] == [["a"], ["b"]]


def test_system_encoding_is_not_pythons_preferred_one(monkeypatch):
    monkeypatch.setattr(locale, "getpreferredencoding", lambda *_: "utf-16")
    assert "abc".encode(system_encoding()) == b"abc"


@pytest.mark.parametrize(("driver", "name", "shared"), [("GTiff", "w.tif", True), ("RST", "w.rst", False)])
def test_vrt_is_copied_if_its_source_would_be(zones, tmp_path, driver, name, shared):
    plain = write_raster(tmp_path / "plain.tif", [[1, 0, 1, 1], [1, 2, 1, 1]])
    gdal.Translate(str(tmp_path / name), plain, format=driver)
    gdal.Translate(str(tmp_path / "w.vrt"), str(tmp_path / name), format="VRT")
    weights = QgsRasterLayer(str(tmp_path / "w.vrt"), "w")
    weights.setCrs(zones.crs())
    assert is_shared(weights) == shared
    assert_allclose(spread(zones, WEIGHTS=weights), [[10, 0, 30, 30], [10, 20, 30, 30]], rtol=1e-6)


def test_geotiff_in_a_codec_that_the_engine_may_lack_is_copied(tmp_path):
    path, plain = str(tmp_path / "w.tif"), write_raster(tmp_path / "plain.tif", [[1, 2]])
    gdal.Translate(path, plain, creationOptions=["COMPRESS=LZMA"])
    assert not is_shared(QgsRasterLayer(path, "w"))


def test_invalid_geometry_keeps_its_count():
    bow_tie = polygon((0, 0), (200, 200), (200, 0), (0, 200))
    layer = memory_layer("zones", "Polygon?crs=EPSG:3035&field=people:integer", [(bow_tie, 40), (box(200, 400), 120)])
    assert_allclose(spread(layer), EVEN)


def test_fields_named_like_a_geopackages_own_columns():
    rows = [(box(0, 200), 7, "a", 40), (box(200, 400), 7, "b", 120)]
    layer = memory_layer(
        "zones", "Polygon?crs=EPSG:3035&field=fid:integer&field=geom:string&field=people:integer", rows
    )
    result = audit(layer)
    assert [column(result, field) for field in ("fid", "geom")] == [[7, 7], ["a", "b"]]
    assert column(result, "placed") == pytest.approx([40, 120])


def test_crs_set_in_qgis_wins_for_a_vector(saved):
    saved.setCrs(QgsCoordinateReferenceSystem("EPSG:3857"))
    assert audit(saved).crs().authid() == "EPSG:3857"


def test_encoding_set_in_qgis_wins(tmp_path):
    layer = memory_layer(
        "zones", "Polygon?crs=EPSG:3035&field=name:string&field=people:integer", [(box(0, 200), "Омск", 4)]
    )
    QgsProject.instance().removeMapLayer(save(layer, tmp_path / "zones.shp", "windows-1251"))
    (tmp_path / "zones.cpg").unlink()
    layer = QgsVectorLayer(str(tmp_path / "zones.shp"))
    layer.setProviderEncoding("windows-1251")
    assert column(audit(layer), "name") == ["Омск"]


def test_crs_and_nodata_set_in_qgis_win_for_a_raster(zones, tmp_path):
    weights = QgsRasterLayer(write_raster(tmp_path / "w.tif", [[1, 99, 1, 1], [1, 2, 1, 1]], epsg=32633), "weights")
    weights.setCrs(zones.crs())
    weights.dataProvider().setUserNoDataValue(1, [QgsRasterRange(99, 99)])
    assert_allclose(spread(zones, WEIGHTS=weights), [[10, 0, 30, 30], [10, 20, 30, 30]], rtol=1e-6)


def test_files_nodata_can_be_switched_off(zones, tmp_path):
    weights = QgsRasterLayer(write_raster(tmp_path / "w.tif", [[1, 5, 1, 1], [1, 1, 1, 1]], nodata=5), "weights")
    weights.dataProvider().setUseSourceNoDataValue(1, False)
    assert_allclose(spread(zones, WEIGHTS=weights)[0], [5, 25, 30, 30], rtol=1e-6)


def test_raster_that_only_qgis_can_read(zones):
    path = write_raster("/vsimem/weights.tif", [[1, -1, 1, 1], [1, 2, 1, 1]], nodata=-1)
    assert_allclose(spread(zones, WEIGHTS=QgsRasterLayer(path, "w")), [[10, 0, 30, 30], [10, 20, 30, 30]], rtol=1e-6)


def test_web_map_is_refused(zones, tmp_path):
    tiles = QgsRasterLayer(f"type=xyz&url={tmp_path.as_uri()}/{{z}}/{{x}}/{{y}}.png", "streets", "wms")
    with pytest.raises(QgsProcessingException, match="'streets' is a picture"):
        spread(zones, WEIGHTS=tiles)


def test_mask_is_a_raster_or_polygons(zones, tmp_path):
    expected = [[0, 20, 60, 0], [0, 20, 60, 0]]
    assert_allclose(spread(zones, MASK=write_raster(tmp_path / "mask.tif", [[0, 1, 1, 0]] * 2)), expected)
    assert_allclose(spread(zones, MASK=memory_layer("mask", "Polygon?crs=EPSG:3035", [(box(100, 300),)])), expected)


def test_covariates_are_named_as_in_qgis_or_after_their_file(example, tmp_path):
    lights = QgsProject.instance().addMapLayer(QgsRasterLayer(example["night_lights"], "Lights at night"))
    summary = tmp_path / "summary.json"
    covariates = [lights.id(), example["buildings"]]
    run("arealweighting", INPUT=example["zones"], FIELD="population", COVARIATES=covariates, OUTPUT_SUMMARY=summary)
    text = json.dumps(json.loads(summary.read_text()))
    assert '"name": "Lights at night"' in text and '"name": "buildings"' in text


def test_odd_paths(zones, tmp_path):
    folder = tmp_path / "São João's 100% 地图 (2)"
    folder.mkdir()
    weights = write_raster(folder / "pesos %s.tif", np.ones((2, 4)))
    path = save(zones, folder / "zonas é.gpkg").source()
    assert_allclose(spread(path, WEIGHTS=weights, OUTPUT=folder / "mapa %d.tif"), EVEN)


def test_table_several_fields_crs_and_expression(tmp_path):
    rows = [(box(0, 400), 160, 16)]
    layer = memory_layer("zones", "Polygon?crs=EPSG:3035&field=people:integer&field=homes:integer", rows)
    result = spread(
        layer,
        FIELD="people;homes",
        CATEGORICAL=[write_raster(tmp_path / "cover.tif", [[1, 1, 2, 2]] * 2)],
        CLASS_WEIGHTS=["1", "0,5", 2, 1.5, "", ""],
        CRS=layer.crs(),
        CELL_SIZE=QgsProperty.fromExpression("10 * 10"),
    )
    assert_allclose(result, [EVEN, EVEN / 10], rtol=1e-6)
