"""What the targets' sizes add, and the limits of a transfer: against towns whose true counts are known."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from regions import X0, Y0, box, polygons, raster, smooth, squares, voronoi
from scipy import stats

import finescale

SIDE, FRAME = 128, box(0, 0, 128, 128)


def halved(people, window, depth):
    """Boxes that hold about the same, as wards are drawn."""
    left, top, right, bottom = window
    if not depth:
        return [window]
    axis = int(right - left < bottom - top)
    start, end = window[axis], window[axis + 2]
    edges = np.arange(SIDE + 1)
    across = np.diff(edges.clip(window[1 - axis], window[3 - axis]))
    summed = np.r_[0, np.cumsum(across @ people if axis == 0 else people @ across)]
    cut = np.interp(np.interp([start, end], edges, summed).mean(), summed, edges)
    halves = (
        ((left, top, cut, bottom), (cut, top, right, bottom)),
        ((left, top, right, cut), (left, cut, right, bottom)),
    )
    return [each for half in halves[axis] for each in halved(people, half, depth - 1)]


def inside(people, window):
    edges = np.arange(SIDE + 1)
    return np.diff(edges.clip(*window[1::2])) @ people @ np.diff(edges.clip(*window[::2]))


class Town:
    """512 wards of about 1,000 people, which cross 64 square zones."""

    def __init__(self, seed=0):
        random = np.random.default_rng(seed)
        self.people = np.exp(1.2 * smooth((SIDE, SIDE), 4, random))
        self.people *= 512_000 / self.people.sum()
        self.windows = halved(self.people * np.exp(0.2 * smooth((SIDE, SIDE), 2, random)), (0, 0, SIDE, SIDE), 9)
        self.wards = polygons([box(*window) for window in self.windows], name=[f"w{n}" for n in range(512)])
        self.truth = np.array([inside(self.people, window) for window in self.windows])
        counts = self.people.reshape(8, 16, 8, 16).sum(axis=(1, 3)).ravel()
        self.zones = polygons(squares(8, 8, 16), code=[f"z{n}" for n in range(64)], pop=counts)

    def transfer(self, field="pop", **parameters):
        parameters = {"targets": self.wards, "learn_from_targets": True, **parameters}
        return finescale.transfer(parameters.pop("zones", self.zones), field, **parameters)

    def error(self, result):
        return np.abs(result.targets["pop"] - self.truth).mean()


TOWN = Town()


def said(run, *arguments, **parameters):
    events = []
    run(*arguments, listener=events.append, **parameters)
    return " ".join(event.get("message", "") for event in events)


@pytest.mark.parametrize("seed", range(3))
def test_wards_get_their_people_and_limits_that_hold(seed):
    town = Town(seed)
    plain, learned = town.transfer(learn_from_targets=False), town.transfer()
    assert town.error(learned) < 0.5 * town.error(plain)
    assert learned.targets["pop"].sum() == pytest.approx(512_000)
    assert learned.summary["sizes"]["power"] < 0.25
    for targets in (plain.targets, learned.targets):
        assert np.mean((targets["pop_lower"] <= town.truth) & (town.truth <= targets["pop_upper"])) > 0.9
    assert learned.targets["pop_sd"].median() < 0.7 * plain.targets["pop_sd"].median()


@pytest.mark.parametrize("power", [0.0, 0.3, 0.6])
def test_a_power_that_the_zones_show_exactly_is_recovered(power):
    wards = TOWN.wards.assign(pop=TOWN.wards.area**power)
    zones = wards.dissolve(np.arange(512) // 8, aggfunc={"pop": "sum"})
    result = TOWN.transfer(zones=zones)
    assert result.summary["sizes"]["power"] == pytest.approx(power, abs=0.01)
    assert np.abs(result.targets["pop"] / wards["pop"] - 1).mean() < 0.01


def test_the_crosswalk_holds_the_shares_of_each_count():
    random = np.random.default_rng(0)
    zones = TOWN.zones.assign(fields=random.uniform(90, 110, 64), sick=random.poisson(TOWN.zones["pop"] / 100))
    result = TOWN.transfer(["sick", "pop", "fields"], zones=zones, output_crosswalk="pairs.csv")
    pairs = pd.read_csv("pairs.csv").merge(zones, left_on="zone", right_on="code")
    assert [name for name in pairs if name.startswith("share_of_zone")] == ["share_of_zone", "share_of_zone_fields"]
    for field, column in (("sick", "share_of_zone"), ("pop", "share_of_zone"), ("fields", "share_of_zone_fields")):
        summed = (pairs[column] * pairs[field]).groupby(pairs["target"]).sum()
        np.testing.assert_allclose(summed[TOWN.wards["name"]], result.targets[field])
    np.testing.assert_array_equal(result.targets["pop"], TOWN.transfer().targets["pop"])
    plain = TOWN.transfer("fields", zones=zones, learn_from_targets=False)
    np.testing.assert_array_equal(result.targets["fields"], plain.targets["fields"])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", ["squares", "clipped", "hexagons", "h3", "points", "unrelated"])
def test_targets_that_were_not_drawn_around_the_count_change_nothing(kind, weighted):
    random = np.random.default_rng(1)
    given = {
        "squares": {"targets": polygons(squares(26, 26, 5))},
        "clipped": {"targets": polygons(shapely.intersection(squares(19, 19, 7), FRAME))},
        "hexagons": {"targets": None, "hexagon_size": 700},
        "h3": {"targets": None, "h3_resolution": 8},
        "points": {"targets": polygons(TOWN.wards.centroid)},
        "unrelated": {"targets": polygons(voronoi(400, FRAME, random))},
    }[kind]
    weights = raster("weights.tif", TOWN.people**2) if weighted else None
    plain, learned = (TOWN.transfer(weights=weights, learn_from_targets=on, **given).targets for on in (False, True))
    pd.testing.assert_frame_equal(plain, learned)


def test_sizes_add_to_poor_weights_and_leave_good_ones():
    poor = raster("poor.tif", TOWN.people**0.4)
    assert TOWN.error(TOWN.transfer(weights=poor)) < 0.7 * TOWN.error(
        TOWN.transfer(weights=poor, learn_from_targets=False)
    )
    good = TOWN.people * np.exp(0.05 * smooth((SIDE, SIDE), 4, np.random.default_rng(5)))
    plain, learned = (TOWN.transfer(weights=raster("good.tif", good), learn_from_targets=on) for on in (False, True))
    assert TOWN.error(learned) < 1.05 * TOWN.error(plain)


def test_parts_and_a_median_are_shared_like_their_total():
    young = TOWN.zones["pop"] * np.random.default_rng(0).uniform(0.55, 0.95, 64)
    zones, groups = TOWN.zones.assign(young=young, old=TOWN.zones["pop"] - young), ["young", "old"]
    given = {"part_fields": groups, "bracket_fields": groups, "bracket_limits": "0,50", "output_report": "report.html"}
    got = TOWN.transfer(zones=zones, **given).targets
    np.testing.assert_allclose(got["young"] + got["old"], TOWN.transfer().targets["pop"])
    np.testing.assert_allclose(got["median"], 25 * got["pop"] / got["young"])
    assert (got["young_upper"] <= got["pop_upper"]).all()
    separate = TOWN.transfer(["old", "pop", "young"], zones=zones).targets
    np.testing.assert_allclose(separate[["pop", *groups]], got[["pop", *groups]])


def test_no_target_of_a_method_passes_the_upper_bound():
    most = 1.05 * (TOWN.zones["pop"] / TOWN.zones.area).max() * 1e6
    given = {"targets": TOWN.wards, "cell_size": 400, "learn_from_targets": True, "upper": most}
    got = finescale.arealweighting(TOWN.zones, "pop", **given).targets
    assert 0.99 * most < (got["pop"] / got.area).max() * 1e6 < 1.001 * most


def test_a_speck_does_not_get_a_ward_s_people():
    speck = shapely.Point(X0 + 5000, Y0 - 5000).buffer(3)
    wards = polygons([*TOWN.wards.difference(speck), speck])
    assert TOWN.transfer(targets=wards).targets["pop"].iloc[-1] < 5


def test_what_a_zone_gives_to_the_targets_stays_the_same():
    some = TOWN.wards.iloc[:400]
    plain, learned = (TOWN.transfer(targets=some, learn_from_targets=on) for on in (False, True))
    assert learned.summary["sizes"]["moved"] > 0.05
    assert learned.targets["pop"].sum() == pytest.approx(plain.targets["pop"].sum())
    doubled = polygons([*TOWN.wards.geometry, TOWN.zones.geometry[27]])
    assert TOWN.transfer(targets=doubled).targets["pop"].iloc[-1] == pytest.approx(TOWN.zones["pop"][27])


def test_the_order_of_the_rows_changes_nothing():
    shuffled = TOWN.transfer(zones=TOWN.zones.sample(frac=1, random_state=0), targets=TOWN.wards[::-1]).targets[::-1]
    columns = ["pop", "pop_sd", "pop_lower", "pop_upper"]
    np.testing.assert_allclose(shuffled[columns], TOWN.transfer().targets[columns], rtol=1e-6)


def test_the_log_advises_learning_only_where_it_would_help():
    for run, more in ((finescale.transfer, {}), (finescale.arealweighting, {"cell_size": 100})):
        assert "Turn on LEARN_FROM_TARGETS" in said(run, TOWN.zones, "pop", targets=TOWN.wards, **more)
        assert "LEARN_FROM_TARGETS" not in said(run, TOWN.zones, "pop", targets=polygons(squares(16, 16, 8)), **more)
    assert "small targets were taken to be dense" in said(TOWN.transfer)


def test_a_method_learns_what_transfer_does_even_from_cells_larger_than_the_wards():
    mapped = finescale.arealweighting(TOWN.zones, "pop", targets=TOWN.wards, cell_size=400, learn_from_targets=True)
    np.testing.assert_allclose(mapped.targets["pop"], TOWN.transfer().targets["pop"], rtol=0.01)
    np.testing.assert_allclose(mapped.audit["placed"], TOWN.zones["pop"], rtol=1e-6)


def test_the_automatic_map_and_its_parts_gain_in_any_tiles():
    zones = TOWN.zones.assign(young=TOWN.zones["pop"] * 0.3, old=TOWN.zones["pop"] * 0.7)
    given = {"targets": TOWN.wards, "covariates": raster("hint.tif", TOWN.people**0.3 + (TOWN.people.T > 50))}
    plain = finescale.auto(zones, "pop", **given)
    learned = finescale.auto(zones, "pop", learn_from_targets=True, part_fields=["young", "old"], **given)
    assert TOWN.error(learned) < 0.9 * TOWN.error(plain)
    np.testing.assert_allclose(learned.targets["young"], 0.3 * learned.targets["pop"], rtol=1e-4)
    tiled = finescale.auto(zones, "pop", learn_from_targets=True, tile_size=20, **given)
    np.testing.assert_allclose(tiled.targets[["pop", "pop_sd"]], learned.targets[["pop", "pop_sd"]], rtol=1e-3)


@pytest.mark.parametrize("quantity", ["count", "mean"])
def test_transfer_s_limits_are_those_of_areal_weighting(quantity):
    named = {"field" if quantity == "count" else "mean_fields": "pop"}
    moved = finescale.transfer(TOWN.zones, targets=TOWN.wards, level=0.9, **named).targets
    mapped = finescale.arealweighting(
        TOWN.zones, "pop", targets=TOWN.wards, cell_size=100, quantity=quantity, level=0.9
    )
    ratio = moved["pop_sd"] / mapped.targets["pop_sd"]  # the zones are taken in another order
    assert 0.8 < ratio.min() <= ratio.max() < 1.25


@pytest.mark.parametrize("count", [3, 64])
def test_whole_zones_have_only_their_given_margins(count):
    zones = TOWN.zones[:count].assign(margin=164.5, income=np.arange(count) + 10.0)
    targets = polygons([box(0, 0, 32, 16), box(32, 0, 40, 16)])
    plain = finescale.transfer(zones, "pop", mean_fields="income", targets=targets).targets
    assert plain.loc[0, ["pop_sd", "income_sd"]].tolist() == [0, 0]
    assert plain["pop_lower"][0] == plain["pop_upper"][0] == plain["pop"][0]
    assert plain["pop_sd"][1] > 0 if count > 8 else plain.loc[1, ["pop_sd", "pop_lower", "income_upper"]].isna().all()
    unsure = finescale.transfer(zones, "pop", error_fields="margin", targets=targets).targets
    assert unsure["pop_moe"][0] == pytest.approx(164.5 * 2**0.5)
    assert unsure["pop_sd"][0] == pytest.approx(164.5 / stats.norm.ppf(0.95) * 2**0.5)
    assert ("cannot be told" in said(finescale.transfer, zones, "pop", targets=targets)) == (count < 8)


def test_the_limits_of_an_average_hold():
    income = 50 + 10 * smooth((SIDE, SIDE), 5, np.random.default_rng(3))
    zones = TOWN.zones.assign(
        income=(income * TOWN.people).reshape(8, 16, 8, 16).sum(axis=(1, 3)).ravel() / TOWN.zones["pop"]
    )
    got = TOWN.transfer(zones=zones, mean_fields="income", mean_weight_field="pop").targets
    truth = np.array([inside(income * TOWN.people, window) for window in TOWN.windows]) / TOWN.truth
    assert 0.88 < np.mean((got["income_lower"] <= truth) & (truth <= got["income_upper"])) < 0.999


def test_the_limits_leave_other_columns_their_names_in_a_shapefile():
    TOWN.transfer("population", zones=TOWN.zones.rename(columns={"pop": "population"}), output_targets="out.shp")
    assert (gpd.read_file("out.shp")["populati_1"] == 1).all()  # the covered share


def test_the_report_says_how_far_off_a_typical_target_is():
    result = TOWN.transfer(output_report="report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    error, share = map(float, re.search(r"off by about (\d+) on average, which is (\d+)%", page).groups())
    assert error == pytest.approx(0.68 * result.targets["pop_sd"].mean(), rel=0.03)
    assert share == pytest.approx(100 * error / result.targets["pop"].mean(), abs=0.6)
