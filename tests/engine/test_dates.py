"""When a step holds, which bands go with it, and series of several files."""

import numpy as np
import pandas as pd
import pytest
from published import DAYS, HOURS, block_means, geotiff, grib2, netcdf, noise, virtual_stack, warned
from test_series import areal, band_names

import finescale
from finescale import FinescaleError
from finescale.core.inputs import raster as reading
from finescale.core.inputs.datenames import dates_in_file_names
from finescale.core.inputs.times import TimeAxis
from finescale.core.study.periods import overlaps

START = HOURS | {"standard_name": "forecast_reference_time"}
JANUARY = ("2020-01-01", "2020-01-02", "2020-01-03")


def days(*values, bounds=(), calendar=None):
    return TimeAxis.of(values, DAYS["units"], calendar, bounds)


def shares(steps, bands):
    return [{at: round(w / sum(match.values()), 3) for at, w in match.items()} for match in overlaps(steps, bands)]


@pytest.mark.parametrize(
    ("steps", "bands", "right"),
    [
        (days(31, 60, bounds=[[0, 31], [31, 60]]), days(14, 45, 74), [{0: 1}, {1: 1}]),
        (days(0, 0.25, 1.25), days(0, 1), [{0: 1}, {0: 1}, {1: 1}]),
        (days(30, 31), days(15, 45), [{0: 1}, {1: 1}]),
        (days(0, 1), days(0, 0.5, 1, 1.5), [{0: 0.5, 1: 0.5}, {2: 0.5, 3: 0.5}]),
        (days(0.5, 1.5), days(0, 0.5, 1, 1.5), [{1: 1}, {3: 1}]),
        (days(0, 31), days(0, 16, 32, 48), [{0: 0.516, 1: 0.484}, {1: 0.034, 2: 0.552, 3: 0.414}]),
        (days(3, 20, 70), days(0, 16, 32, 48), [{0: 1}, {1: 1}, {}]),
        (days(1, bounds=[[0.375, 1.375]]), days(0, 1), [{0: 0.625, 1: 0.375}]),
        (days(4, 20), days(*range(30)), [{4: 1}, {20: 1}]),
        (days(0, 1, 2), days(0, 2, 3, 4), [{0: 1}, {}, {1: 1}]),
        (days(0, 0.25, 0.25, 0.5), days(0, 0.25, 0.25, 0.5), [{0: 1}, {1: 1}, {2: 1}, {3: 1}]),
        (days(45, 400), days(182, 547), [{0: 1}, {1: 1}]),
        (days(58, 59, 60, calendar="360_day"), days(58, 59, 60, calendar="360_day"), [{0: 1}, {1: 1}, {2: 1}]),
        (days(15, 45, calendar="360_day"), days(30, 59), [{0: 1}, {1: 1}]),
    ],
)
def test_bands_are_matched_by_overlap(steps, bands, right):
    assert shares(steps, bands) == right


def test_a_month_takes_the_mean_of_its_days():
    green = np.stack([noise(seed) for seed in range(60)])
    truth = 300 - 9 * np.stack([green[:31].mean(axis=0), green[31:].mean(axis=0)])
    zones = netcdf("heat.nc", block_means(truth, 3), {"time": ([0, 31], DAYS)})
    result = finescale.dissever(zones, step_covariates=[netcdf("green.nc", green, {"time": (range(60), DAYS)})])
    assert np.std(result.map - truth) < 0.05


def test_bands_without_dates_go_by_name_or_else_by_position_and_say_so():
    green = np.stack([noise(seed) for seed in range(3)])
    zones = netcdf("heat.nc", block_means(300 - 3 * green[1:], 3), {"year": ([2011, 2012], {})})
    by_name = finescale.dissever(zones, step_covariates=[netcdf("a.nc", green, {"year": ([2010, 2011, 2012], {})})])
    by_position = finescale.dissever(zones, step_covariates=[geotiff("b.tif", green[1:])])
    for result in (by_name, by_position):
        assert np.std(result.map + 3 * green[1:]) < 0.05 and warned(result, "position") == (result is by_position)


@pytest.mark.parametrize(
    ("axes", "others", "right"),
    [
        ({"time": ([1, 2], {"units": "months since 2020-01-01"})}, [], ("2020-02-01", "2020-03-01")),
        (
            {"T": ([0.5, 13.5], {"units": "months since 1960-01-01", "calendar": "360"})},
            [],
            ("1960-01-16", "1961-02-16"),
        ),
        ({"time": ([0, 1], {"units": "years since 2019-07-01"})}, [], ("2019-07-01", "2020-07-01")),
        ({"date": ([20200101, 20200102, 20200103], {"units": "1"})}, [], JANUARY),
        ({"month": ([201912, 202001], {})}, [], ("2019-12-01", "2020-01-01")),
        (
            {"time": ([20200101.25, 20200101.5], {"units": "day as %Y%m%d.%f"})},
            [],
            ("2020-01-01T06:00:00", "2020-01-01T12:00:00"),
        ),
        ({"station": ([12345678, 12345679], {})}, [], ("station 12345678", "station 12345679")),
        ({"time": ([1, 2, 2], HOURS)}, [], ("2020-01-01T01:00:00", "2020-01-01T02:00:00", "2020-01-01T02:00:00 (2)")),
        (
            {"time": ([31, 60], DAYS | {"bounds": "periods"})},
            [("periods", ("time", "ends"), [[0, 31], [31, 60]], {})],
            ("2020-01-01", "2020-02-01"),
        ),
        ({"time": ([-24, 0, 24], START), "step": ([24], {"units": "hours"})}, [], JANUARY),
        ({"step": ([0, 1, 2], {"units": "days"})}, [("made", (), 0, START)], JANUARY),
        (
            {"time": ([0, 48], START), "step": ([0, 24], {"units": "hours"})},
            [("valid_time", ("time", "step"), [[0, 24], [48, 72]], HOURS)],
            (*JANUARY, "2020-01-04"),
        ),
        (
            {"time": ([0, 24], START), "step": ([0, 24], {"units": "hours"})},
            [],
            tuple(f"{day} step {lead}" for day in JANUARY[:2] for lead in (0, 24)),
        ),
    ],
)
def test_steps_keep_their_dates(axes, others, right):
    values = np.ones([len(own) for own, _ in axes.values()])
    assert band_names(areal(netcdf("in.nc", values, axes, others, coordinates="made"))) == right


def test_totals_of_grib_are_periods():
    totals = [f"1 8 2 0 96 0 0 1 {24 * day} 1 0 0 255 0 0 2020 1 {day + 2} 0 0 0 1 0 1 2 1 24 255 0" for day in (0, 1)]
    assert band_names(areal(grib2("rain.grb2", 3, *totals, template=8))) == JANUARY[:2]


@pytest.mark.parametrize(
    ("pattern", "parts", "right"),
    [
        ("chirps-v2.0.2020.01.{}.tif", ["09", "10"], "2020-01-10 00"),
        ("MOD11A1.A2020{}.h18v04.061.2021003123456.tif", ["001", "060"], "2020-02-29 00"),
        ("MOD13Q1.061__NDVI_doy2020{}_aid0001.tif", ["001", "017"], "2020-01-17 00"),
        ("LC08_L2SP_192029_{}_02_T1.TIF", ["20200101_20200823", "20200117_20200824"], "2020-01-17 00"),
        ("PRISM_ppt_{}_bil.bil", ["stable_4kmM3_202001", "provisional_4kmM3_202002"], "2020-02-01 00"),
        ("3B-HHR.MS.MRG.3IMERG.20200101-S{}0000-E002959.tif", ["00", "06"], "2020-01-01 06"),
        ("run20200101_valid20200{}.tif", ["102", "103"], "2020-01-03 00"),
        ("CHELSA_pr_{}_V.2.1.tif", ["12_2010", "07_2011"], "2011-07-01 00"),
        ("rain_{}.tif", ["01-01-2020", "31-12-2020"], "2020-12-31 00"),
        ("MOD13Q1.061__NDVI_doy2020{}000000_aid0001.tif", ["001", "017"], "2020-01-17 00"),
        ("rain_20200101{}.tif", ["00", "18"], "2020-01-01 18"),
        ("GHS_POP_E{}_GLOBE_R2023A_54009_1000.tif", ["2015", "2020"], "2020-01-01 00"),
    ],
)
def test_dates_in_the_names_of_files(pattern, parts, right):
    last = dates_in_file_names([pattern.format(part) for part in parts])[0][-1]
    assert "{}-{:02}-{:02} {:02}".format(*last) == right


FILES = {
    "names": lambda day: geotiff(f"heat_2020-01-0{day}.tif", 10 * day, scale=0.1, dtype="int16"),
    "tags": lambda day: geotiff(f"{9 - day}.tif", day, tags={"RANGEBEGINNINGDATE": f"2020-01-0{day}"}),
    "axes": lambda day: netcdf(f"{9 - day}.nc", [day], {"time": ([0], {"units": f"days since 2020-01-0{day}"})}),
}


@pytest.mark.parametrize("kind", FILES)
def test_one_file_for_each_date(kind, monkeypatch):
    monkeypatch.setattr(reading, "MOST_OPEN", 2)
    files = [FILES[kind](day) for day in (2, 3, 1)]
    for source, order in ((files, [0, 1, 2]), (virtual_stack("stack.vrt", files), [1, 2, 0])):
        result = areal(source)
        assert band_names(result) == tuple(JANUARY[day] for day in order)
        np.testing.assert_allclose(result.map.mean(axis=(1, 2)), np.add(order, 1))


def test_files_of_several_steps_are_joined():
    later, first = (netcdf(f"{n}.nc", steps, {"time": (steps, DAYS)}) for n, steps in enumerate(([2], [0, 1])))
    array = areal([later, first]).to_xarray()
    assert list(array.time.values) == list(pd.to_datetime(JANUARY)) and array[:, 0, 0].values.tolist() == [0, 1, 2]


def test_names_that_can_be_read_otherwise_are_warned_about():
    assert warned(areal([geotiff(f"d202012{n}.tif", n) for n in (1, 2)]), "from 2020-04-30 to 2020-05-01")
    assert not areal([geotiff(f"d2020120{n}.tif", n) for n in (1, 2)]).warnings


def test_files_without_dates_keep_their_order():
    result = areal([geotiff("wet.tif", 5), geotiff("dry.tif", 1)])
    assert band_names(result) == ("wet", "dry") and warned(result, "given order") and result.map[0, 0, 0] == 5


@pytest.mark.parametrize(
    ("other", "message"),
    [({"values": np.ones((2, 2))}, "'b' has other cells than 'a'"), ({"values": 1, "units": "m"}, "'b' is in m")],
)
def test_files_that_differ_are_refused(other, message):
    with pytest.raises(FinescaleError, match=message):
        areal([geotiff("a.tif", 1, units="mm"), geotiff("b.tif", **other)])
