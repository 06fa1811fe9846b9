"""Mistaken fields and layers are warned about, and ordinary ones are not."""

import numpy as np
import pytest
from regions import polygons, squares

from finescale import disaggregate, transfer
from finescale.core.meaning import looks_like_classes


@pytest.mark.parametrize(
    ("field", "codes", "repeats"),
    [("landuse", [1, 2, 5], 4), ("LU_Code", [1, 2], 3), ("x", [10, 20, 50], 6), ("x", [1, 2, 3, 4, 5], 30)],
)
def test_class_codes_as_a_count_are_warned_about(field, codes, repeats):
    zones = polygons(squares(len(codes), repeats, 1), **{field: np.repeat(codes, repeats)})
    for result in (
        disaggregate(zones, field, "arealweighting", cell_size=100),
        transfer(zones, field, hexagon_size=300),
    ):
        assert any(f"'{field}' looks like class codes" in warning for warning in result.warnings)


@pytest.mark.parametrize("zones", [12, 40, 300, 3000])
def test_small_counts_are_seldom_taken_for_codes(zones):
    random = np.random.default_rng(0)
    counts = [random.poisson(mean * random.gamma(2, 0.5, zones)) for mean in (0.3, 1, 2, 4, 8, 30) for _ in range(20)]
    assert sum(looks_like_classes("cases", each.tolist()) for each in counts) <= 2
    assert not looks_like_classes("working_class", random.poisson(500, 40).tolist())


def test_targets_that_are_the_zones_are_warned_about_in_any_order_and_crs():
    zones = polygons(squares(2, 2, 2), v=[1, 20, 300, 4000])
    for targets, is_warned in ((zones[::-1].to_crs(4326), True), (polygons(squares(1, 4, 2)), False)):
        mapped = disaggregate(zones, "v", "arealweighting", cell_size=100, targets=targets)
        for result in (mapped, transfer(zones, "v", targets=targets)):
            assert any("are the zones themselves" in warning for warning in result.warnings) == is_warned
