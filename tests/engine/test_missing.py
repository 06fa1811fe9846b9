"""Gaps: what is missing, what only looks so, and what is said about the amounts that gaps move."""

import numpy as np
import pytest
import rasterio
from published import warned
from regions import box, polygons, raster, squares

from finescale import FinescaleError, disaggregate
from finescale.core.execution.feedback import Feedback
from finescale.core.inputs.missing import TAIL, Verdict, judge, tails
from finescale.core.inputs.numbers import Holds, read_numbers

NAN = np.nan
RAIN = np.arange(10, 30, 0.5)


def areal(zones, field=None, **settings):
    return disaggregate(zones, field, "arealweighting", **settings)


@pytest.mark.parametrize(
    "codes",
    [
        [-999],
        [-9999.9],
        [-99.9],
        [-99],
        [9999],
        [1e20],
        [65535],
        [-32768],
        [255, 255],
        [-5000, -5000],
        [12345, 12345],
        [-9999, -8888],
        [-9999, 9999],
    ],
    ids=str,
)
def test_code_does_not_enter_a_mean(codes):
    result = areal(raster("c.tif", [np.r_[RAIN, codes]]), cell_size=100)
    np.testing.assert_array_equal(result.map[0], np.r_[RAIN, [NAN] * len(codes)])
    assert warned(result, "read as nodata")


@pytest.mark.parametrize(
    "values",
    [
        [0, 0, 1, 1],
        [0, 0, 255, 255],
        [0, 65535, 65535],
        [0, 0, 3, 12, 40, 2_148_271],
        [300, 4000, 9999],
        [0, 0, 280, 290, 300],
        [-1200, -999, -30, 400],
        [5, 7, 1e9],
    ],
    ids=str,
)
def test_masks_peaks_and_zeros_are_data(values):
    assert not judge(tails(np.array(values, np.float32)), may_peak=True)


def test_skewed_counts_are_never_taken_for_codes():
    for seed in range(300):
        random = np.random.default_rng(seed)
        size = int(random.choice([5, 50, 5000]))
        counts = np.round(random.pareto(0.8, size) * 20 if seed % 2 else random.lognormal(3, 2.5, size))
        assert max(judge(tails(counts), may_peak=True).values(), default=0) < Verdict.LIKELY


def test_tails_are_those_of_a_full_sort():
    values = np.where(
        np.random.default_rng(0).random((90, 90)) < 0.7, 0, np.random.default_rng(1).normal(size=(90, 90)).round(2) ** 2
    )
    found, distinct = sorted({value for value, _ in tails(values)}), np.unique(values).tolist()
    assert found[:TAIL] + found[-TAIL:] == distinct[:TAIL] + distinct[-TAIL:]


def test_repeated_peak_of_an_amount_is_kept_and_named():
    counts = np.r_[RAIN, 50_000, 50_000]
    result = areal(raster("c.tif", [counts]), quantity="count", cell_size=100)
    assert result.map.sum() == counts.sum() and warned(result, "taken as data")


def test_code_is_judged_on_all_tiles_together():
    weights = np.ones((16, 48))
    weights[0, 0], weights[0, 40] = 9999, 8000
    zone = polygons([box(0, 0, 48, 16)], v=[weights.sum()])
    np.testing.assert_allclose(areal(zone, "v", weights=raster("w.tif", weights), tile_size=16).map, weights, rtol=1e-6)
    weights[:, 16:] = 65535  # whole tiles of it
    weights[0, 0] = 2
    assert areal(zone, "v", weights=raster("x.tif", weights), tile_size=16).map[:, 16:].sum() == 0


def test_code_of_one_band_is_data_in_another():
    result = areal(raster("c.tif", [[[5, 6, 9999]], [[9000, 9500, 9999]]]), cell_size=100)
    np.testing.assert_array_equal(result.map[:, 0], [[5, 6, NAN], [9000, 9500, 9999]])


def test_declared_attributes_of_a_converted_file():
    path = raster("c.tif", [[5, -8, 101, 6]], dtype="int16")
    with rasterio.open(path, "r+") as file:
        file.update_tags(1, missing_value="-8", valid_range="{-50,100}")
    np.testing.assert_array_equal(areal(path, cell_size=100).map, [[5, NAN, NAN, 6]])


@pytest.mark.parametrize("holds", list(Holds))
@pytest.mark.parametrize("codes", [[-9999.9], [-99997], [-7000, -7000], [-666666666, -222222222], [1e31]], ids=str)
def test_code_in_a_field_is_unknown(codes, holds):
    feedback = Feedback()
    found = read_numbers(np.r_[RAIN, codes], "L", "F", feedback, holds)
    np.testing.assert_array_equal(found, np.r_[RAIN, [NAN] * len(codes)])
    assert f"{codes[0]:.10g}" in " ".join(feedback.warnings)


@pytest.mark.parametrize("code", [-99, 999, 9998, 88888, 99997])
def test_one_secret_average_is_unknown(code):
    found = read_numbers(np.r_[RAIN, code], "L", "F", Feedback(), Holds.MEANS)
    np.testing.assert_array_equal(found, np.r_[RAIN, NAN])


@pytest.mark.parametrize(
    ("values", "is_doubted"),
    [
        ([31_000, 45_000, 210_000, -1], True),
        ([28, 30, 32, -9], True),
        ([1, 4, 9, -1], False),
        ([-3, 20, 22, -1], False),
    ],
)
def test_stray_average_is_kept_and_named(values, is_doubted):
    feedback = Feedback()
    np.testing.assert_array_equal(read_numbers(values, "L", "F", feedback, Holds.MEANS), values)
    assert bool(feedback.warnings) == is_doubted


def test_figures_just_below_a_thousand_are_data():
    for holds, values in ((Holds.MEANS, [310, 420, 995, 996]), (Holds.COUNTS, [12, 30, 25, 997, 998])):
        np.testing.assert_array_equal(read_numbers(values, "L", "F", Feedback(), holds), values)


def test_the_mark_of_a_controlled_count_is_zero_only_among_margins():
    for cells in (["*****", "1,200"], [-555555555, 1200]):
        np.testing.assert_array_equal(read_numbers(cells, "L", "F", Feedback()), [NAN, 1200])


def test_a_count_that_looks_like_a_code_is_never_dropped():
    np.testing.assert_array_equal(read_numbers([30, 700, 99_996], "L", "F", Feedback()), [30, 700, 99_996])
    with pytest.raises(FinescaleError, match="looks like a code"):
        read_numbers([30, 700, 99_999], "L", "F", Feedback())


@pytest.mark.parametrize(
    ("codes", "dtype", "nodata"),
    [
        ([32761, 32762, 32765, 32766, 32767], "int16", None),
        ([32762, 32767], "int16", 32767),
        (range(65529, 65536), "uint16", 65535),
        (range(248, 256), "uint8", None),
        ([250, 250, 254], "uint8", 255),
        ([-9998, -9997, -9996], "int16", -9999),
    ],
    ids=str,
)
def test_run_of_fill_codes_is_nodata(codes, dtype, nodata):
    result = areal(raster("c.tif", [[*range(10, 50), *codes]], dtype=dtype, nodata=nodata), cell_size=100)
    np.testing.assert_array_equal(result.map[0], [*range(10, 50), *[NAN] * len(codes)])
    assert warned(result, str(codes[0]))


@pytest.mark.parametrize(
    ("cells", "numbers", "said"),
    [
        (["100", "-", "N", "(X)", "**", "***"], [100, *[NAN] * 5], "If it means none in this table"),
        (["*****", "±1,200", "+/-30"], [0, 1200, 30], "margin of 0"),
        ([-555555555, -333333333, 30], [0, NAN, 30], "margin of 0"),
        (["250,000+", "2,500-", "51,000", "900"], [250_000, 2500, 51_000, 900], "open class"),
        (["100 ", "2.5 p", ": c", "300 be", ":", "7 (u)", "[x]"], [100, 2.5, NAN, 300, NAN, 7, NAN], "flags"),
        (["6", "9 m", "9m", "10 ft", "10'6\"", "2.5 metres"], [6, 9, 9, 3.048, 3.2004, 2.5], "in metres"),
        (["3;4", "2; 3; 7", "5"], [3.5, 4, 5], "their mean"),
    ],
)
def test_publishers_marks_are_read_and_explained(cells, numbers, said):
    feedback, holds = Feedback(), Holds.MARGINS if "margin" in said else Holds.MEASURES
    np.testing.assert_allclose(read_numbers(cells, "L", "F", feedback, holds), numbers)
    assert said in " ".join(feedback.warnings)


@pytest.mark.parametrize(("fourth", "bands"), [([50, 0], 4), ([255, 0], 3)])
def test_fourth_band_of_bytes_is_data_or_named_as_alpha(fourth, bands):
    result = areal(raster("s.tif", [[[7, 8]]] * 3 + [[fourth]], dtype="uint8"), cell_size=100)
    assert len(result.map) == bands and warned(result, "Band 4 of 's' is an alpha") == (bands == 3)
    np.testing.assert_array_equal(result.map[0, 0], [7, 8 if bands == 4 else NAN])


def test_nodata_in_a_raster_of_counts_gets_none():
    counts = [[[10, 20, 30, NAN]] * 2, [[10, NAN, 30, NAN]] * 2]
    result = disaggregate(raster("c.tif", counts, 200), method="pycnophylactic", quantity="count", cell_size=100)
    np.testing.assert_allclose(np.nansum(result.map, axis=(1, 2)), [120, 80], rtol=1e-6)
    assert np.isnan(result.map[:, :, 6:]).all()


def test_target_over_nodata_counts_is_not_covered():
    targets = polygons([box(0, 0, 2, 1), box(1, 0, 2, 1)])
    found = areal(raster("c.tif", [[10, NAN]]), quantity="count", cell_size=50, targets=targets).targets
    np.testing.assert_allclose(found[["c", "c_covered"]], [[10, 0.5], [NAN, 0]])


def test_what_is_predicted_for_unknown_zones_is_an_amount():
    result = disaggregate(polygons(squares(1, 3, 2), v=[40, None, 40]), "v", "pycnophylactic", cell_size=100)
    assert result.summary["totals"]["predicted"] == pytest.approx(40) and warned(result, "holds 40 that were predicted")


@pytest.mark.parametrize("role", ["weights", "mask"])
def test_zone_that_falls_back_to_area_stays_out_of_a_mean(role):
    zones = polygons([box(0, 0, 1.5, 1), box(1.5, 0, 4, 1)], v=[10, 30])
    layer = raster("w.tif", [[1, 0, 1, 0, 0, 0, 0, 0]] * 2, 50)
    targets = polygons([box(0, 0, 4, 1), box(2, 0, 4, 1)])
    result = areal(zones, "v", quantity="mean", cell_size=50, targets=targets, **{role: layer})
    np.testing.assert_allclose(result.targets["v"], [10, 30])


@pytest.mark.parametrize("role", ["weights", "mask"])
def test_layer_that_ends_inside_a_zone_is_named(role):
    zones = polygons(squares(1, 2, 10), v=[1, 1])
    result = areal(zones, "v", cell_size=100, **{role: raster("clipped.tif", np.ones((10, 13)))})
    assert list(result.audit["note"]) == ["", "reaches beyond the edge of 'clipped'"]
    assert not areal(zones, "v", cell_size=100, **{role: raster("whole.tif", np.ones((10, 20)))}).warnings


@pytest.mark.parametrize(
    ("targets", "received", "words"),
    [
        ([box(0, 0, 1, 1)], 25, "the other 75 lie outside"),
        ([box(0, 0, 4, 1), box(0, 0, 2, 1)], 150, "more than the 100"),
    ],
)
def test_what_targets_receive_is_said(targets, received, words):
    result = areal(polygons([box(0, 0, 4, 1)], v=[100]), "v", cell_size=100, targets=polygons(targets))
    assert result.summary["totals"]["in_targets"] == pytest.approx(received) and warned(result, words)
