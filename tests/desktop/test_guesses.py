"""A dialog opens with the right layer and field, or with none."""

import pytest
from qgis import utils
from qgis.core import (
    QgsApplication,
    QgsProcessingContext,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from workbench import box, memory_layer, run, write_raster

from finescale.processing_provider import guesses
from finescale.processing_provider.values import BLANK

PEOPLE = [310, 45, 1200, 87, 640, 93, 2500, 18]


def strips(name, gap=0, **fields):
    """Side by side, and narrow, so that most of their borders are shared unless there is a gap."""
    kinds = {int: "integer", float: "double", str: "string"}
    definition = "".join(f"&field={field}:{kinds[type(values[0])]}" for field, values in fields.items())
    rows = [(box(50 * n, 50 * n + 50 - gap), *row) for n, row in enumerate(zip(*fields.values()))]
    return memory_layer(name, f"Polygon?crs=EPSG:3035{definition}", rows)


def guessed(values):
    layers = QgsProject.instance().mapLayers()
    return [layers[value].name() if value in layers else value for value in values.values() if value != BLANK]


@pytest.fixture(autouse=True)
def activate(monkeypatch):
    """pytest-qgis has no Layers panel to click in."""
    chosen = [None]
    monkeypatch.setattr(utils.iface, "activeLayer", lambda: chosen[-1], raising=False)
    return chosen.append


@pytest.mark.parametrize(
    ("fields", "field"),
    [
        ({"OBJECTID": PEOPLE, "CD_code": PEOPLE, "density": PEOPLE, "Shape_Area": PEOPLE, "homes": PEOPLE}, ["homes"]),
        ({"pop65": PEOPLE, "homes": PEOPLE, "pop": PEOPLE}, ["pop"]),
        ({"inc": [count + 0.5 for count in PEOPLE]}, ["inc"]),
        ({"pop2010": PEOPLE, "pop2020": PEOPLE}, []),
        ({"PopDens": PEOPLE, "POPDENS_": PEOPLE, "hab_km2": PEOPLE, "pop_rank": PEOPLE, "total": PEOPLE}, ["total"]),
        ({"homes": PEOPLE, "pop": [-999, *PEOPLE[1:]]}, ["pop"]),
        ({"COUNTYFP": PEOPLE, "habitat": PEOPLE, "MedianIncome": PEOPLE}, []),
        ({"landuse": [1, 2, 5, 5, 1, 2, 2, 1]}, []),
        ({"district": [f"{count:05}" for count in PEOPLE]}, []),
    ],
)
def test_the_count_is_guessed_only_if_one_stands_out(fields, field):
    strips("zones", **fields)
    assert guessed(guesses.zones_and_count()) == ["zones", *field]


def test_the_active_layer_wins_if_it_tiles_and_else_the_coarsest_with_a_count(activate):
    fine = strips("wards", pop=PEOPLE * 2)
    strips("districts", pop=PEOPLE)
    strips("postcodes", code=list("abcd"))
    buildings = strips("buildings", gap=20, flats=PEOPLE[:5])
    for active, expected in ((None, "districts"), (buildings, "districts"), (fine, "wards")):
        activate(active)
        assert guessed(guesses.zones_and_count()) == [expected, "pop"]
    assert guessed(guesses.zones_and_count(guesses.CASES)) == ["wards"]


def test_scattered_polygons_are_no_zones_unless_they_are_the_only_ones():
    strips("islands", gap=20, goats=PEOPLE)
    assert guessed(guesses.zones_and_count()) == ["islands"]
    strips("lakes", gap=20, depth=PEOPLE)
    assert guessed(guesses.zones_and_count()) == []


def test_a_count_is_found_in_the_text_of_a_joined_csv_file(tmp_path, activate):
    zones = strips("zones", code=list("abcdefgh"))
    (tmp_path / "census.csv").write_text("code,total\n" + "".join(f"{c},{n}\n" for c, n in zip("abcdefgh", PEOPLE)))
    activate(table := QgsProject.instance().addMapLayer(QgsVectorLayer(str(tmp_path / "census.csv"), "census", "ogr")))
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(table)
    join.setJoinFieldName("code")
    join.setTargetFieldName("code")
    zones.addJoin(join)
    assert guessed(guesses.zones_and_count()) == ["zones", "census_total"]


def test_a_raster_is_coarse_only_beside_a_finer_one(tmp_path, activate):
    def add(name, size):
        return QgsProject.instance().addMapLayer(
            QgsRasterLayer(write_raster(tmp_path / f"{name}.tif", [[1]], size), name)
        )

    activate(add("elevation", 100))
    add("slope", 100)
    assert guessed(guesses.coarse_raster() | guesses.population() | guesses.map_and_its_zones()) == []
    add("rain", 2000)
    heat = add("heat", 1000)
    assert guessed(guesses.coarse_raster()) == ["rain"]
    activate(heat)
    assert guessed(guesses.coarse_raster()) == ["heat"]


def test_a_layer_left_blank_is_asked_for(zones):
    risk = QgsApplication.processingRegistry().algorithmById("finescale:risk")
    values = {"INPUT": zones, "FIELD": "people", "WEIGHTS": BLANK, "OUTPUT_RATE": "TEMPORARY_OUTPUT"}
    assert risk.checkParameterValues(values, QgsProcessingContext()) == (False, "Choose a layer for WEIGHTS.")


def test_validation_finds_the_map_and_zones_that_have_no_file(zones, tmp_path):
    outputs = dict.fromkeys(["OUTPUT", "OUTPUT_RATE"], "TEMPORARY_OUTPUT")
    run("arealweighting", load=True, INPUT=zones, FIELD="people", CELL_SIZE=100, **outputs)
    values = guesses.map_and_its_zones()
    assert guessed(values) == ["people: Areal weighting", "zones"] == [*guessed(guesses.population()), "zones"]
    truth = write_raster(tmp_path / "truth.tif", [[0, 20, 30, 30]] * 2)
    assert run("validate", **values, TRUTH_RASTER=truth)["EVEN_MAE"] == pytest.approx(5)
