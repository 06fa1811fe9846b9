"""Messages fit the run that they are about."""

import numpy as np
import pytest
from published import block_means, noise, warned
from regions import box, polygons, raster, squares

import finescale
from finescale.core.text import tr


@pytest.mark.parametrize(
    ("value", "shown"), [(220.0, "220"), (12_345.0, "12,000"), (3.4e-5, "0.000034"), (0.25, "0.25"), (1e20, "1e+20")]
)
def test_figures_have_no_exponent(value, shown):
    assert tr("{size:.2g}", size=value) == shown


def test_a_run_on_means_says_nothing_of_counts():
    frame = raster("frame.tif", np.ones((3, 3)))
    zones = polygons(squares(1, 2, 2), v=[1.5, 2.5])
    assert finescale.arealweighting(raster("c.tif", [[1, 2]], 200), template=frame).warnings == []
    (warning,) = finescale.arealweighting(zones, "v", quantity="mean", template=frame).warnings
    assert "mean of the whole zone" in warning


def test_a_gap_of_less_than_a_cell_is_not_mentioned():
    zones, layer = polygons([box(0, 0, 4, 4), box(4, 0, 8.001, 4)], v=[1, 2]), np.arange(36).reshape(4, 9) % 2.0
    layer[:, 8] = np.nan
    assert not warned(finescale.arealweighting(zones, "v", categorical=[raster("a.tif", layer)]), "no value")
    layer[0, 0] = np.nan
    assert warned(finescale.arealweighting(zones, "v", categorical=[raster("b.tif", layer)]), "no value in 3.1%")


def test_parts_that_were_scaled_to_their_total_are_no_rates():
    zones = polygons(squares(1, 3, 2), pop=[503, 412, 298], young=[95, 80, 60], old=[405, 335, 240])
    assert not warned(finescale.arealweighting(zones, "pop", part_fields=["young", "old"], cell_size=100), "a rate")


def test_an_output_that_was_not_written_is_named():
    result = finescale.run("arealweighting", input_raster=raster("c.tif", [[1, 2]]), cell_size=100, output_rate="r.tif")
    with pytest.raises(
        finescale.FinescaleError, match="^This run wrote no OUTPUT. Its outputs are: OUTPUT_RATE"
    ) as error:
        _ = result.map
    assert isinstance(error.value, KeyError)


@pytest.mark.parametrize("method", ["dissever", "atprk"])
def test_a_reach_far_wider_than_the_map_is_refused(method):
    zones, layers = raster("c.tif", block_means(noise(0), 3), 300), [raster("x.tif", noise(0))]
    with pytest.raises(finescale.FinescaleError, match="REACH is 5,000,000 m, but the whole map is only 2,400 m"):
        finescale.disaggregate(zones, None, method, covariates=layers, reach=5e6)
