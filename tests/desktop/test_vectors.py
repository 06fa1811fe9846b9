"""Vector layers as covariates and weights, and the transfer, through Processing."""

import numpy as np
import pytest
from qgis.core import (
    QgsApplication,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingModelAlgorithm,
    QgsProject,
    QgsVectorLayer,
    QgsVectorLayerJoinInfo,
)
from workbench import ROOT, SOUTH, WEST, Log, box, column, memory_layer, read_raster, run, save, spread, write_raster

TEMPORARY = "TEMPORARY_OUTPUT"
BY_FLATS = np.array([[20, 0, 120, 0], [20, 0, 0, 0]])


@pytest.fixture
def homes():
    places = [
        (50, 150, "flat", 3),
        (50, 50, "flat", 1),
        (60, 60, "shed", 0),
        (150, 50, "shed", 0),
        (250, 150, "flat", 2),
    ]
    rows = [(f"POINT({WEST + x} {SOUTH + y})", *attributes) for x, y, *attributes in places]
    return memory_layer("homes", "Point?crs=EPSG:3035&field=use:string&field=floors:integer", rows)


def selection(layer):
    layer.selectByExpression("use = 'flat'")
    return QgsProcessingFeatureSourceDefinition(layer.id(), True)


def test_weights_follow_selections_filters_and_fields(zones, homes, tmp_path):
    homes = save(homes, tmp_path / "homes.gpkg")
    assert spread(zones, WEIGHTS=selection(homes)) == pytest.approx(BY_FLATS)
    homes.setSubsetString("use = 'flat'")
    assert spread(zones, WEIGHTS=homes.id(), WEIGHT_FIELD="floors")[:, 0] == pytest.approx([30, 10])


def test_a_selection_among_the_covariates_is_the_layer_that_the_engine_sees(zones, homes, tmp_path):
    log, raster = Log(), write_raster(tmp_path / "slope.tif", [[1, 2, 3, 4.5], [2, 3, 4, 5]])
    far = memory_layer(
        "mills", "Point?crs=EPSG:3035", [(f"POINT({WEST} {SOUTH})",), (f"POINT({WEST} {SOUTH + 90_000})",)]
    )
    far.selectByIds([2])
    with pytest.raises(Exception, match="'mills' does not overlap"):
        spread(zones, COVARIATES=[raster, homes, far], SELECTED_ONLY=True, feedback=log)
    assert "Measuring 'homes'" in log.stages  # it has no selection, so all of it counts


def test_a_model_that_was_stored_when_weights_were_only_rasters_still_runs(zones, tmp_path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(ROOT / "tests" / "desktop" / "raster_weights.model3")) and model.validate() == (True, [])
    assert model.parameterDefinition("weights").type() == "raster"
    (output,) = (output.name() for output in model.destinationParameterDefinitions())
    weights = write_raster(tmp_path / "weights.tif", [[1, 1, 0, 0], [1, 1, 0, 1]])
    made = run(model, zones=zones, field="people", weights=weights, spacing=100, **{output: TEMPORARY})[output]
    values = [value or 0 for value in column(made, "people")]
    assert sum(values) == pytest.approx(160) and max(values) > 40  # by area, none of them would get over 30


def test_covariates_load_as_named_bands(homes):
    given = {"CLASS_FIELD": "use", "FIELD": "floors", "CELL_SIZE": 100, "PER_CELL": True, "OUTPUT": TEMPORARY}
    bands = read_raster(run("covariates", load=True, INPUT=homes, **given)["OUTPUT"])
    assert bands[0].tolist() == [[3, 0, 2], [1, 0, 0]] and not bands[1].any()
    (layer,) = QgsProject.instance().mapLayersByName("homes: Covariates")
    assert layer.bandName(1).endswith("floors of flat") and layer.renderer().type() == "singlebandpseudocolor"


def test_transfer_loads_styled_targets_and_a_crosswalk(zones, homes):
    targets = memory_layer(
        "wards", "Polygon?crs=EPSG:3035&field=code:string", [(box(0, 100), "01"), (box(100, 400), "02")]
    )
    outputs = {"OUTPUT_TARGETS": TEMPORARY, "OUTPUT_CROSSWALK": TEMPORARY}
    run(
        "transfer",
        load=True,
        INPUT=zones,
        FIELD="people",
        TARGETS=targets,
        WEIGHTS=homes,
        WHOLE_NUMBERS=True,
        **outputs,
    )
    (made,), (walk,) = (
        QgsProject.instance().mapLayersByName(f"people: {name}") for name in ("Targets with values", "Crosswalk")
    )
    assert made.fields().names() == [
        "code",
        "people",
        "people_covered",
        "people_sd",
        "people_lower",
        "people_upper",
    ] and column(made, "people") == [30, 130]
    assert made.renderer().classAttribute().startswith('"people" / ')
    assert not walk.isSpatial() and column(walk, "target") == ["01", "02", "02"]
    assert column(walk, "zone") == ["Évora", "Évora", "Beja"] and column(walk, "share_of_zone") == [0.75, 0.25, 1]


def test_transfer_to_selected_points_loads_them_styled(zones, homes):
    given = {"TARGETS": selection(homes), "WEIGHTS": homes, "WEIGHT_FIELD": "floors", "SELECTED_ONLY": True}
    run("transfer", load=True, INPUT=zones, FIELD="people", OUTPUT_TARGETS=TEMPORARY, **given)
    (made,) = QgsProject.instance().mapLayersByName("people: Targets with values")
    assert dict(zip(column(made, "floors"), column(made, "people"))) == pytest.approx({3: 30, 1: 10, 2: 120})
    assert made.renderer().classAttribute() == "people"


def test_the_transfer_dialog_is_short():
    parameters = QgsApplication.processingRegistry().algorithmById("finescale:transfer").parameterDefinitions()
    assert len([p for p in parameters if not p.isDestination() and not p.flags() & p.Flag.FlagAdvanced]) <= 11


def test_the_recipe_of_the_manual_keeps_the_people_and_what_they_earn(example):
    boundaries, census = (QgsVectorLayer(example[name], name) for name in ("boundaries", "census"))
    QgsProject.instance().addMapLayers([boundaries, census])
    join = QgsVectorLayerJoinInfo()
    join.setJoinLayer(census)
    join.setJoinFieldName("code")
    join.setTargetFieldName("code")
    join.setPrefix("")
    boundaries.addJoin(join)
    given = {"INPUT": boundaries, "FIELD": "population", "MEAN_FIELDS": "income", "MEAN_WEIGHT_FIELD": "population"}
    weights = {"WEIGHTS": example["footprints"], "WEIGHT_FIELD": "floors", "WEIGHT_KIND": 1}

    hexagons = run("transfer", **given, **weights, HEXAGON_SIZE=1000, OUTPUT_TARGETS=TEMPORARY)["OUTPUT_TARGETS"]
    people, income = (np.array([value or 0 for value in column(hexagons, name)]) for name in ("population", "income"))
    true_people, true_income = (np.array(column(example["zones"], name)) for name in ("population", "income"))
    assert [people.sum(), people @ income] == pytest.approx([true_people.sum(), true_people @ true_income])
    assert 0.05 < (people == 0).mean() < 0.5  # by area, every hexagon would have people

    ages = ["age_under_15", "age_15_to_64", "age_over_64"]
    census_job = {"PART_FIELDS": ages, "WHOLE_NUMBERS": True, "BRACKET_FIELDS": ages, "BRACKET_LIMITS": "0,15,65"}
    cells = run("transfer", **given, **weights, **census_job, H3_RESOLUTION=8, OUTPUT_TARGETS=TEMPORARY)[
        "OUTPUT_TARGETS"
    ]
    people, *groups = (np.array([value or 0 for value in column(cells, name)]) for name in ("population", *ages))
    assert people.sum() == true_people.sum() and (sum(groups) == people).all()
    most = int(people.argmax())
    assert column(cells, "h3")[most].startswith("88")
    median = 15 + 50 * (people[most] / 2 - groups[0][most]) / groups[1][most]
    assert column(cells, "median")[most] == pytest.approx(median, abs=0.2)


def test_a_method_fills_the_coarsest_h3_cell(example):
    given = {"INPUT": example["zones"], "FIELD": "population", "CELL_SIZE": 500, "H3_RESOLUTION": 0}
    cells = run("arealweighting", **given, OUTPUT_TARGETS=TEMPORARY)["OUTPUT_TARGETS"]
    assert sum(column(cells, "population")) == pytest.approx(sum(column(example["zones"], "population")))
