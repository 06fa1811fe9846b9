"""Places left empty, classes of a vector covariate, weights for some classes, and the cells that nothing sets."""

import numpy as np
import pytest
import rasterio
import shapely
from published import warned
from regions import block_sums, box, polygons, raster, squares

import finescale
from finescale.core.execution import codec

ZONES = polygons([box(0, 0, 4, 1), box(4, 0, 8, 1)], pop=[120, 40])
CELLS = polygons(squares(1, 8, 1))
LAKES = [box(0, 0, 1.5, 1), box(1, 0, 1.25, 1), box(3.5, 0, 6, 1)]
RIGHT = [0, 30, 60, 30, 0, 0, 20, 20]


@pytest.fixture(params=["polygons", "raster"])
def lakes(request):
    if request.param == "polygons":
        return polygons(LAKES)
    return raster("lakes.tif", [[7, 7, 7, 0, 0, np.nan, 0, 1, 1, 1, 1, 1]] * 2, 50)  # it ends before the zones do


@pytest.mark.parametrize("method", ["arealweighting", "auto"])
def test_a_method_leaves_them_empty(lakes, method):
    result = finescale.disaggregate(ZONES, "pop", method, exclude=lakes, cell_size=100, targets=CELLS)
    np.testing.assert_allclose([result.map[0], result.targets["pop"]], [RIGHT] * 2, atol=1e-4)


def test_transfer_leaves_them_empty_also_among_weights_and_points(lakes):
    result = finescale.transfer(ZONES, "pop", exclude=lakes, targets=CELLS)
    assert result.targets["pop"].tolist() == pytest.approx(RIGHT) and result.warnings == []
    weights = raster("w.tif", [[9, 2, 1, 2, 9, 9, 1, 3]])
    weighted = finescale.transfer(ZONES, "pop", exclude=lakes, targets=CELLS, weights=weights)
    assert weighted.targets["pop"].tolist() == pytest.approx([0, 40, 40, 40, 0, 0, 10, 30])
    homes = polygons(shapely.centroid([box(x, 0, x + 1, 1) for x in (0, 2, 2.1, 5, 7)]))
    assert finescale.transfer(ZONES, "pop", exclude=lakes, targets=homes).targets["pop"].tolist() == [0, 60, 60, 0, 40]


@pytest.mark.parametrize("as_raster", [False, True])
def test_with_a_mask_both_count_and_a_mean_has_no_value_there(lakes, as_raster):
    mask = raster("mask.tif", [[1] * 7 + [0]]) if as_raster else polygons([box(0, 0, 7, 1)])
    made = finescale.arealweighting(ZONES, "pop", quantity="mean", exclude=lakes, mask=mask, cell_size=100).map
    np.testing.assert_allclose(made[0], [np.nan, 120, 120, 120, np.nan, np.nan, 40, np.nan])


@pytest.mark.parametrize("algorithm", [finescale.arealweighting, finescale.transfer])
def test_a_zone_that_is_all_lake_keeps_its_count_and_a_lake_elsewhere_is_mentioned(algorithm):
    drowned = algorithm(ZONES, "pop", exclude=polygons([box(4, -1, 9, 2)]), targets=CELLS)
    assert drowned.targets["pop"].tolist() == pytest.approx([30] * 4 + [10] * 4) and warned(drowned, "EXCLUDE")
    assert warned(algorithm(ZONES, "pop", exclude=polygons([box(40, 0, 50, 1)]), targets=CELLS), "leaves nothing")


@pytest.mark.parametrize("algorithm", [finescale.arealweighting, finescale.transfer])
def test_the_hairline_that_another_crs_leaves_of_a_zone_does_not_get_its_count(algorithm):
    drowned = algorithm(ZONES, "pop", exclude=ZONES[1:].to_crs(4326), targets=CELLS)
    assert drowned.targets["pop"].tolist() == pytest.approx([30] * 4 + [10] * 4, 1e-3) and warned(drowned, "EXCLUDE")
    island = algorithm(ZONES, "pop", exclude=polygons([box(4, 0, 8, 1) - box(5.1, 0.1, 5.2, 0.2)]), targets=CELLS)
    assert island.targets["pop"].tolist()[4:] == pytest.approx([0, 40, 0, 0], abs=1e-4)


def land(seed, weights):
    """Classes 1, 2 and so on, whose shares differ between 36 zones; and the truth."""
    random = np.random.default_rng(seed)
    chances = np.kron(random.dirichlet(np.ones(len(weights)), (6, 6)).cumsum(axis=2), np.ones((4, 4, 1)))
    classes = (random.random((24, 24, 1)) > chances).sum(axis=2)
    truth = np.array(weights, float)[classes]
    return classes + 1, truth, polygons(squares(6, 6, 4), pop=block_sums(truth, 4).ravel())


def test_the_classes_of_a_polygon_covariate_are_told_apart():
    classes, truth, zones = land(0, [0, 2, 20])
    use = polygons(squares(24, 24, 1), kind=np.array(["", "lake", "field", "town"])[classes.ravel()])
    result = finescale.arealweighting(zones, "pop", class_layer=use, class_field="kind", cell_size=100, reach=0)
    assert np.abs(result.map - truth).mean() < 0.1 * truth.mean()


@pytest.mark.parametrize("given", [{1: 0}, {1: 0, 2: 1, 3: 4}, {3: 100}, [[1, 0], [2, ""]]])
def test_the_classes_without_a_weight_are_learned(given):
    classes, truth, zones = land(1, [0, 2, 8, 30])
    made = finescale.arealweighting(zones, "pop", categorical=raster("c.tif", classes), class_weights=given)
    np.testing.assert_allclose(made.map, truth, atol=0.01)


def test_too_few_zones_for_the_other_weights_are_warned_of():
    classes = raster("c.tif", [[1, 2, 3, 3, 1, 1, 2, 3]])
    assert warned(finescale.arealweighting(ZONES, "pop", categorical=classes, class_weights={3: 5}), "only 2 zones")


def test_a_class_that_a_saved_model_never_saw_is_named():
    classes, _, zones = land(1, [1, 2, 8])
    finescale.arealweighting(zones, "pop", categorical=raster("c.tif", classes), output_model="m.zip")
    result = finescale.applymodel(zones, "pop", model="m.zip", categorical=raster("c.tif", classes**classes % 24))
    assert warned(result, "Class 4 of 'c' is new to the model")


def test_given_weights_keep_their_ratio_against_the_zones():
    classes, _, zones = land(1, [0, 2, 8, 30])
    made = finescale.arealweighting(zones, "pop", categorical=raster("c.tif", classes), class_weights={2: 3, 3: 1}).map
    blocks = [(made[r : r + 4, c : c + 4], classes[r : r + 4, c : c + 4]) for r in (0, 4, 8) for c in (0, 4, 8)]
    ratios = [cells[own == 2][0] / cells[own == 3][0] for cells, own in blocks if {2, 3} <= set(own.ravel())]
    assert len(ratios) > 3 and ratios == pytest.approx([3] * len(ratios))


@pytest.mark.parametrize(
    ("shapes", "size"),
    [(squares(12, 12, 10), 100), (squares(1, 1, 100), 100), ([*squares(1, 3, 1), box(3, 0, 1000, 1)], 100)],
    ids=["a tenth of a zone", "a hundredth of the map", "a thousandth of the map"],
)
def test_the_cells_suit_the_zones(shapes, size):
    result = finescale.arealweighting(polygons(shapes, pop=[5] * len(shapes)), "pop")
    with rasterio.open(result.outputs["OUTPUT"]) as file:
        assert file.res == (size, size)


def test_the_cells_nest_in_a_coarse_raster():
    assert finescale.arealweighting(raster("c.tif", np.ones((12, 12)), 900)).map.shape == (108, 108)


def test_a_model_of_an_earlier_release_keeps_its_thousand_cells(monkeypatch):
    zones = polygons(squares(4, 5, 10), pop=np.arange(20) + 5)
    fitted = finescale.auto(zones, "pop", output_model="new.zip")
    assert finescale.applymodel(zones, "pop", model="new.zip").map.shape == fitted.map.shape == (80, 100)
    fields = codec.dataclasses.fields
    with monkeypatch.context() as patch:
        patch.setattr(codec.dataclasses, "fields", lambda item: [f for f in fields(item) if f.name != "suits_zones"])
        finescale.auto(zones, "pop", output_model="old.zip")
    assert finescale.applymodel(zones, "pop", model="old.zip").map.shape == (800, 1000)
