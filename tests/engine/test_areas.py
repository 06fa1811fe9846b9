"""The errors of areas of growing size, and the size from which a map is called trustworthy."""

import numpy as np
import pytest
from regions import box, polygons
from scipy import stats

from finescale import disaggregate
from finescale.core import constants
from finescale.core.uncertainty import areas
from finescale.core.uncertainty.areas import OFFSET, AreaErrors, mean_error


def test_the_mean_error_is_that_of_students_distribution():
    student = stats.t(constants.TAILS)
    assert mean_error(np.array(student.std())) == pytest.approx(student.expect(abs), rel=1e-6)


@pytest.mark.parametrize(
    ("relative", "trusted"), [([0.1, 0.05], 0), ([0.5, 0.2, 0.1], 1), ([0.1, 0.3, 0.1], 2), ([0.5, 0.3], None)]
)
def test_a_size_is_trusted_only_if_all_larger_ones_are(relative, trusted):
    assert AreaErrors(*[np.array(relative)] * 3).trusted == trusted


@pytest.mark.parametrize("quantity", ["count", "mean"])
def test_squares_are_as_far_off_as_the_same_squares_given_as_targets(region, quantity, monkeypatch):
    """Those are cut as polygons. The squares are summed across tiles, and a sample of them stands for all."""
    first = -(OFFSET % 4)
    shapes = [box(x, y, x + 4, y + 4) for y in range(first, 48, 4) for x in range(first, 60, 4)]
    settings = {"quantity": quantity, "covariates": region.covariates[1:], "tile_size": 16, "output_report": "r.html"}
    result = disaggregate(
        region.zones, quantity, "arealweighting", targets=polygons(shapes).clip(box(0, 0, 60, 48)), **settings
    )
    told, targets = result.summary["areas"], result.targets
    sd = np.average(targets[f"{quantity}_sd"], weights=targets.area if quantity == "mean" else None)
    assert told["metres"][:3] == [100, 200, 400] and told["error"][2] == pytest.approx(mean_error(sd), rel=0.02)
    scale = targets["count"].mean() if quantity == "count" else np.abs(result.map - result.map.mean()).mean()
    assert told["relative"][2] == pytest.approx(told["error"][2] / scale, rel=0.01)
    monkeypatch.setattr(areas, "MOST_SQUARES", 500)
    sampled = disaggregate(region.zones, quantity, "arealweighting", **settings).summary["areas"]
    assert sampled["relative"] == pytest.approx(told["relative"], rel=0.1) and sampled != told
