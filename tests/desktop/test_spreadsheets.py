"""Tables of values, open data and places left empty, through Processing."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose
from publisher import Publisher
from qgis.core import (
    QgsNetworkAccessManager,
    QgsProcessingException,
    QgsProject,
    QgsSettings,
    QgsVectorLayer,
)
from workbench import EVEN, Log, box, children, column, memory_layer, read_raster, run, save, spread, wait_until

from finescale.core import cache
from finescale.processing_provider.engine.settings import Settings

EXTENT, TEMPORARY = "8.96,8.98,45.02,45.04 [EPSG:4326]", "TEMPORARY_OUTPUT"


@pytest.fixture
def server(county, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Publisher(county / "mirror") as server:
        monkeypatch.setenv("FINESCALE_DATA_MIRROR", server.address)
        yield server


def land_cover(feedback=None, extent=EXTENT):
    return run("opendata", feedback, EXTENT=extent, OPEN_DATA=[1], OUTPUT_LANDCOVER=TEMPORARY)["OUTPUT_LANDCOVER"]


@pytest.mark.parametrize("way", ["path", "ogr", "delimitedtext"])
def test_a_file_that_qgis_misreads_is_read_by_the_engine(zones, tmp_path, way):
    path = tmp_path / "census.csv"
    path.write_text("Censos 2021\n\nConcelho;População\nBEJA;12 000\nEvora;4 000\nTotal;16 000\n", "utf-16")
    source = {"ogr": str(path), "delimitedtext": f"{path.as_uri()}?type=csv&geomType=none&encoding=UTF-16"}.get(way)
    table, log = QgsProject.instance().addMapLayer(QgsVectorLayer(source, "c", way)) if source else path, Log()
    assert_allclose(spread(zones, TABLE=table, FIELD="População", feedback=log), 100 * EVEN)
    assert log.warnings == []


def test_a_table_in_memory_or_with_a_filter_is_taken_as_it_shows(zones, tmp_path):
    rows = [(None, name, year, total) for name, total in (("Beja", 12), ("Évora", 4)) for year in (2011, 2021)]
    table = memory_layer("census", "None?field=name:string&field=year:integer&field=total:double", rows)
    saved, log = save(table, tmp_path / "census.xlsx"), Log()
    assert table.setSubsetString("year = 2021") and saved.setSubsetString("year = 2021")
    for layer in (table, saved):
        assert_allclose(spread(zones, TABLE=layer, FIELD="total", feedback=log), EVEN / 10)
    assert log.warnings == []


def test_transfer_takes_a_table_and_leaves_a_lake_empty(zones, tmp_path):
    (table := tmp_path / "t.csv").write_text("name,homes\nÉvora,8\nBeja,6\n", "utf-8")
    lake = memory_layer("lake", "Polygon?crs=EPSG:3035", [(box(0, 100),)])
    targets = memory_layer("strips", "Polygon?crs=EPSG:3035", [(box(x, x + 100),) for x in (0, 100, 200, 300)])
    given = {"INPUT": zones, "TABLE": table, "FIELD": "homes", "EXCLUDE": lake, "TARGETS": targets}
    assert column(run("transfer", **given, OUTPUT_TARGETS=TEMPORARY)["OUTPUT_TARGETS"], "homes") == [0, 8, 3, 3]


def test_a_covariate_s_classes_are_chosen_by_a_field(zones, tmp_path):
    rows = [(box(0, 100), "lake"), (box(100, 300), "field")]
    use = memory_layer("use", "Polygon?crs=EPSG:3035&field=kind:string", rows)
    spread(zones, COVARIATES=[use], CLASS_LAYER=use, CLASS_FIELD="kind", OUTPUT_SUMMARY=tmp_path / "s.json")
    summary = (tmp_path / "s.json").read_text()
    assert "use: area of lake" in summary and "use: area of field" in summary and "use: number" not in summary


def test_only_the_chosen_layers_are_written_and_load_styled(server, county):
    outputs = dict.fromkeys(["OUTPUT_BUILTUP", "OUTPUT_LANDCOVER", "OUTPUT_TERRAIN"], TEMPORARY)
    made = run("opendata", load=True, INPUT=county / "districts.gpkg", OPEN_DATA=[1, 2], **outputs)
    assert np.unique(read_raster(made["OUTPUT_LANDCOVER"])).tolist() == [10, 30, 40, 50, 80]
    styles = {layer.name(): layer.renderer().type() for layer in QgsProject.instance().mapLayers().values()}
    assert styles == {"Land cover": "paletted", "Terrain": "singlebandpseudocolor"}
    assert not any("jrc" in path for path in server.requests)


def test_an_extent_may_be_a_layer_s(server, county):
    assert read_raster(land_cover(extent=county / "districts.gpkg")).shape == pytest.approx((1446, 1926), abs=2)


def test_the_mirror_and_the_cache_are_settings(server, scratch, tmp_path, monkeypatch):
    Settings(scratch=str(scratch), mirror=server.address, cache=str(tmp_path)).save()
    for name in ("FINESCALE_DATA_MIRROR", "FINESCALE_DATA_CACHE"):
        monkeypatch.delenv(name)
    land_cover()
    assert server.requests and cache.sizes(tmp_path / "finescale-open-data")


@pytest.mark.parametrize("is_excluded", [False, True])
def test_downloads_go_through_qgis_s_proxy(server, county, monkeypatch, is_excluded):
    settings = QgsSettings()
    monkeypatch.delenv("no_proxy")
    monkeypatch.delenv("NO_PROXY", raising=False)
    with Publisher(county / "mirror") as proxy:
        given = {"proxyEnabled": True, "proxyType": "HttpProxy", "proxyHost": "127.0.0.1"}
        given |= {"proxyPort": proxy.server_port, "noProxyUrls": [server.address] * is_excluded}
        try:
            for name, value in given.items():
                settings.setValue(f"proxy/{name}", value)
            QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()
            land_cover()
        finally:
            settings.remove("proxy")
            QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()
    assert (bool(server.requests), bool(proxy.requests)) == (is_excluded, not is_excluded)


def test_a_stalled_download_can_be_cancelled_and_leaves_nothing(server):
    server.fault, log = lambda path, start: "stall" if start else None, Log()
    with ThreadPoolExecutor() as pool:
        pool.submit(lambda: wait_until(lambda: len(server.requests) > 1) and log.cancel())
        with pytest.raises(QgsProcessingException):
            land_cover(log)
    assert len(server.requests) == 2 and not children() and not cache.sizes(cache.cache_folder())
