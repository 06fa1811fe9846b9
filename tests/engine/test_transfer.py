"""Values from polygons to polygons: by hand, and against GEOS's intersection of every pair."""

import csv

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from test_vectors import GEOD, UTM, X, Y, frame, saved, scattered

import finescale
from finescale.core.transfer import areas
from finescale.core.transfer.plane import Plane
from finescale.core.transfer.sieve import OUTSIDE, Sieve

ZONES = frame(
    [shapely.box(0, 0, 2000, 1000), shapely.box(2000, 0, 4000, 1000)],
    code=["=1+1", "007"],
    pop=[100, 300],
    pop_error=[20, 40],
    income=[10, 50],
    kind=["town", "farm"],
)
MIDDLE = frame([shapely.box(1000, 0, 3000, 1000)])


def transfer(zones=ZONES, **parameters):
    return finescale.run("transfer", input=zones, output_targets="out.gpkg", **parameters)


def received(zones=ZONES, **parameters):
    return transfer(zones, field="pop", **parameters).targets["pop"].to_numpy(float)


def mosaic(seed, count):
    """Polygons with winding borders that fill 1,200 × 900 m."""
    points = shapely.multipoints(np.random.default_rng(seed).uniform(0, [1200, 900], (count, 2)))
    whole = shapely.box(0, 0, 1200, 900)
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(points, extend_to=whole)), whole)
    return shapely.transform(shapely.segmentize(cells, 9), lambda p: p + 6 * np.sin(p[:, ::-1] / 300 * np.pi * 4))


@pytest.mark.parametrize("cost", [-1e9, 3000, 1e9])  # all by GEOS, as chosen, all by edges
def test_shared_areas_are_those_of_the_intersections(cost, monkeypatch):
    monkeypatch.setattr(areas, "OVERLAY_COST", cost)
    monkeypatch.setattr(areas, "BATCH_PAIRS", 500)
    islands = shapely.MultiPolygon(
        [shapely.box(0, 0, 300, 300).difference(shapely.box(100, 100, 200, 200)), shapely.box(120, 120, 130, 130)]
    )
    squares = [shapely.box(x, y, x + 100, y + 100, ccw=x > y) for x in range(-100, 400, 100) for y in range(0, 300, 50)]
    regions = frame([*scattered("polygons", 3, 20), *mosaic(0, 6), islands, shapely.Polygon()]).geometry.to_numpy()
    shapes = frame(
        [*scattered("polygons", 4, 20), *mosaic(0, 6), islands, *squares, shapely.Polygon()]
    ).geometry.to_numpy()
    found, got = areas.Regions(regions).shared_areas(shapes), np.zeros((len(regions), len(shapes)))
    got[found.region, found.shape] = found.size
    right = shapely.area(shapely.intersection(regions[:, None], shapes))
    assert got == pytest.approx(right, rel=1e-8, abs=1e-4)
    assert not got[right < 1e-6].any()


def test_counts_averages_classes_and_margins_in_one_run():
    fields = {"field": "pop", "mean_fields": "income", "class_fields": "kind", "error_fields": "pop_error"}
    targets = frame([shapely.box(500, 0, 3000, 1000), shapely.box(3000, 0, 5000, 1000), shapely.box(0, 2000, 1, 2001)])
    table = transfer(targets=targets, **fields).targets
    right = {
        "pop": [75 + 150, 150, np.nan],
        "income": [0.6 * 10 + 0.4 * 50, 50, np.nan],
        "pop_moe": [25, 20, np.nan],
        "kind_town": [0.6, 0, np.nan],
        "kind_farm": [0.4, 1, np.nan],
        "pop_covered": [1, 0.5, 0],
    }
    assert table[list(right)].to_numpy() == pytest.approx(pd.DataFrame(right).to_numpy(), nan_ok=True)
    assert table["kind"].fillna("").tolist() == ["town", "farm", ""]
    weighted = transfer(targets=targets, mean_fields="income", mean_weight_field="pop").targets
    assert weighted["income"][0] == pytest.approx((75 * 10 + 150 * 50) / 225)


def test_unknown_values_are_left_out_and_an_unknown_margin_is_not_zero():
    zones = ZONES.assign(pop=[None, 300], income=[10, None], kind=[3, None], other=[5, 5], gap=[None, 1])
    fields = {"field": ["pop", "other"], "error_fields": ["pop_error", "gap"], "class_fields": "kind"}
    row = transfer(zones, targets=MIDDLE, mean_fields="income", **fields).targets.iloc[0]
    assert row[["pop", "pop_covered", "pop_moe", "income", "kind", "kind_3"]].tolist() == [150, 0.5, 20, 10, 3, 1]
    assert np.isnan(row["other_moe"])


@pytest.mark.parametrize("kind", ["points", "lines", "polygons"])
@pytest.mark.parametrize(("field", "weight_kind", "crs"), [(None, 0, UTM), ("n", 0, UTM), ("n", 1, "EPSG:4326")])
def test_vector_weights_agree_with_an_overlay_of_all_three_layers(kind, field, weight_kind, crs):
    zones, targets = frame(mosaic(1, 4), pop=[10, 200, 30, 4000]), frame(mosaic(2, 9)[1:])
    weights = frame(scattered(kind, 5, 60), n=np.arange(60.0))
    size = {"points": shapely.get_num_coordinates, "lines": shapely.length, "polygons": shapely.area}[kind]
    shapes = weights.geometry.to_numpy()
    density = np.ones(60) if not field else weights.n.to_numpy() / (1 if weight_kind else size(shapes))
    in_zones = shapely.intersection(zones.geometry.to_numpy()[:, None], shapes)
    in_both = size(shapely.intersection(targets.geometry.to_numpy()[:, None, None], in_zones)) @ density
    right = in_both / (size(in_zones) @ density) @ zones["pop"].to_numpy()
    got = received(zones, targets=targets, weights=weights.to_crs(crs), weight_field=field, weight_kind=weight_kind)
    assert got == pytest.approx(right, rel=1e-6 if crs == UTM else 1e-3)


def test_the_sieve_is_sure_only_where_it_is_right():
    polygons = frame([*mosaic(0, 5)[1:], shapely.box(100, 100, 400, 400)]).geometry.to_numpy()
    x, y, side = np.random.default_rng(0).uniform([-50, -50, 0], [1250, 950, 15], (3000, 3)).T
    shapes = frame(shapely.box(x, y, x + side, y + side)).geometry.to_numpy()
    owner = Sieve.of(polygons, Plane(UTM, (X, Y, X + 1200, Y + 900)), len(shapes)).owners(shapes)
    meets, sure = shapely.intersects(polygons[:, None], shapes), owner >= 0
    assert sure.mean() > 0.3 and shapely.contains(polygons[owner[sure]], shapes[sure]).all()
    assert (meets[:, sure].sum(axis=0) == 1).all() and (owner == OUTSIDE).any() and not meets[:, owner == OUTSIDE].any()


def test_a_road_or_a_point_on_a_border_counts_half_on_each_side():
    zone, halves = ZONES[:1], frame([shapely.box(0, 0, 1000, 1000), shapely.box(1000, 0, 2000, 1000)])
    roads = frame(shapely.linestrings([[[1000, 100], [1000, 300]], [[100, 100], [300, 100]]]))
    assert received(zone, targets=halves, weights=roads) == pytest.approx([75, 25])
    assert received(zone, targets=halves, weights=frame(shapely.points([[1000, 5], [5, 5]]))) == pytest.approx([75, 25])


def test_a_zone_without_weight_goes_by_area_and_says_so():
    homes = frame(shapely.points([[500, 500], [1500, 500]]), people=[9, 1])
    targets = pd.concat([MIDDLE, frame([shapely.box(3000, 0, 4000, 1000), shapely.box(0, 0, 100, 100)])])
    result = transfer(
        field="pop",
        mean_fields="income",
        targets=targets,
        weights=homes,
        weight_field="people",
        output_zones="zones.gpkg",
    )
    assert result.targets["pop"].tolist() == pytest.approx([10 + 150, 150, 0])
    assert result.targets["income"].tolist() == pytest.approx([10, 50, np.nan], nan_ok=True)
    assert any("(2 (007)): has a value but no weight" in warning for warning in result.warnings)
    assert any("receive 310 of the 400" in warning for warning in result.warnings)
    assert result.audit[["pop_placed", "pop_unplaced"]].to_numpy() == pytest.approx(np.array([[10, 90], [300, 0]]))
    assert result.summary["totals"]["in_targets"] == pytest.approx(310)


def write_cells(values, size):
    place = rasterio.Affine(size, 0, X, 0, -size, Y + 1000)
    with rasterio.open("w.tif", "w", "GTiff", len(values[0]), len(values), 1, UTM, place, "float32", -1) as raster:
        raster.write(np.array([values], "float32"))
    return "w.tif"


def test_raster_weights_are_spread_evenly_over_their_cells():
    targets = frame([shapely.box(500, 0, 2500, 1000)])
    result = transfer(field="pop", targets=targets, weights=write_cells([[2, 6, 5]], 1000))
    assert result.targets["pop"][0] == pytest.approx(100 * 7 / 8 + 300 / 2)
    assert any("reaches beyond the weights" in warning for warning in result.warnings)
    got = received(ZONES.to_crs(4326), targets=targets, weights=write_cells([[2, -1, 1, 3]], 1000))
    assert got == pytest.approx([50 + 300 / 8], 1e-3)


def test_buildings_take_their_zone_by_floor_space():
    houses = frame(
        [shapely.box(0, 0, 10, 10), shapely.box(0, 0, 10, 10), shapely.box(1990, 0, 2010, 20)], floors=[1, 3, 2]
    )
    assert received(targets=houses, keep_totals=True) == pytest.approx([25, 25, 50 + 300])
    by_floors = {"weights": houses, "weight_field": "floors", "weight_kind": "factor"}
    assert received(targets=houses, **by_floors) == pytest.approx([12.5, 37.5, 50 + 300])


def test_a_sliver_does_not_draw_a_whole_zone_into_a_target():
    assert received(targets=frame([shapely.box(0, 0, 2000.01, 1000)]), keep_totals=True) == pytest.approx([100])


def test_addresses_share_their_zone_equally_by_their_own_field_or_by_the_nearest_weights():
    places = [[100, 100], [100, 100], [1900, 100], [2100, 100], [4000, 500], [9000, 0]]
    addresses = frame(shapely.points(places), flats=[1, 3, 6, 1, 2, 1])
    assert received(targets=addresses) == pytest.approx([100 / 3] * 3 + [150, 150, np.nan], nan_ok=True)
    assert received(targets=addresses, weights=addresses, weight_field="flats")[:5] == pytest.approx(
        [10, 30, 60, 100, 200]
    )
    roofs = frame([shapely.box(90, 90, 110, 110), shapely.box(1980, 90, 2020, 150)])
    assert received(targets=addresses, weights=roofs)[:5] == pytest.approx([12.5, 12.5, 75, 300, 0])


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
def test_shares_are_of_true_areas(crs):
    zone = gpd.GeoDataFrame({"pop": [1000]}, geometry=[shapely.box(10, 20, 30, 70)], crs=4326)
    south = zone.set_geometry([shapely.box(10, 20, 30, 45)])[["geometry"]]
    part, whole = (GEOD.geometry_area_perimeter(t.geometry[0].segmentize(0.05))[0] for t in (south, zone))
    assert received(zone.to_crs(crs), targets=south) == pytest.approx([1000 * part / whole], 1e-5)


@pytest.mark.parametrize(("crs", "west"), [("EPSG:4326", 15), ("EPSG:3857", 15), ("EPSG:4326", 179.95)])
def test_hexagons_have_their_size_on_the_ground_and_hold_everything(crs, west):
    box = shapely.transform(
        shapely.box(west, 60, west + 0.1, 60.05), lambda p: np.c_[(p[:, 0] + 180) % 360 - 180, p[:, 1]]
    )
    zone = gpd.GeoDataFrame({"pop": [1000]}, geometry=[box], crs=4326).to_crs(crs)
    table = transfer(zone, field="pop", hexagon_size=500).targets
    assert table.crs == zone.crs and table["pop"].sum() == pytest.approx(1000) and (table["pop"] > 0).all()
    ground = [abs(GEOD.geometry_area_perimeter(shape)[0]) for shape in table.to_crs(4326).geometry]
    assert ground == pytest.approx([500**2 * 3**0.5 / 2] * len(table), 0.005)


@settings(max_examples=10)
@given(st.integers(0, 10_000), st.sampled_from([None, "points", "lines", "polygons"]), st.booleans())
def test_totals_are_kept(seed, kind, whole):
    rng = np.random.default_rng(seed)
    zones = frame(mosaic(seed, 7), pop=rng.integers(0, 500, 7), level=7.5)
    given = {"weights": frame(scattered(kind, seed)) if kind else None, "hexagon_size": rng.uniform(60, 900)}
    table = transfer(zones, field="pop", mean_fields="level", whole_numbers=whole, **given).targets
    assert table["pop"].sum() == pytest.approx(zones["pop"].sum(), 1e-9) and table["pop"].min() >= 0
    assert table["level"].dropna().to_numpy() == pytest.approx(7.5) and (table["pop"].dtype.kind == "i") == whole


def test_whole_numbers_keep_each_zone_and_do_not_depend_on_the_order_of_rows():
    x = np.random.default_rng(0).uniform(0, 3980, 700)
    x = x[np.abs(x - 1995) > 10]
    houses = frame(shapely.box(x, 0, x + 5, 5 + x % 7), x=x)
    exact, whole = (received(targets=houses, keep_totals=True, whole_numbers=is_whole) for is_whole in (False, True))
    assert [whole[x < 2000].sum(), whole[x > 2000].sum()] == [100, 300] and np.abs(whole - exact).max() < 1
    assert (received(targets=houses[::-1], keep_totals=True, whole_numbers=True)[::-1] == whole).all()


def test_the_crosswalk_names_both_sides_and_its_text_is_no_formula():
    targets = frame([shapely.box(0, 0, 3000, 1000), shapely.box(3000, 0, 5000, 1000)], name=["@a", "b"])
    finescale.run("transfer", input=ZONES, targets=targets, output_crosswalk="walk.csv")
    with open("walk.csv", encoding="utf-8-sig") as file:
        head, *rows = csv.reader(file)
    assert head == ["zone", "target", "share_of_zone", "share_of_target"]
    assert [row[:2] for row in rows] == [["'=1+1", "'@a"], ["007", "'@a"], ["007", "b"]]
    assert np.array(rows)[:, 2:].astype(float) == pytest.approx(np.array([[1, 2 / 3], [0.5, 1 / 3], [0.5, 0.5]]))
    finescale.run("transfer", input=ZONES, targets=targets, output_crosswalk="walk.xlsx")
    assert gpd.read_file("walk.xlsx", HEADERS="FORCE")["zone"].tolist() == ["=1+1", "007", "007"]


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"field": "income"}, "'income' looks like a rate.*MEAN_FIELDS"),
        ({"zones": ZONES.assign(pop=[1e6, 3]), "targets": ZONES[:1]}, "the other 3 lie outside"),
        ({"targets": pd.concat([MIDDLE] * 3)}, "targets that overlap"),
        ({"zones": pd.concat([ZONES] * 2)}, "overlaps another zone"),
    ],
)
def test_likely_mistakes_are_pointed_out(parameters, words):
    assert pd.Series(transfer(**{"field": "pop", "targets": MIDDLE, **parameters}).warnings).str.contains(words).any()


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"hexagon_size": 100}, "Give the targets once"),
        ({"targets": None, "hexagon_size": 0.01}, "HEXAGON_SIZE is 0.01 m.*use at least 1.1 m"),
        ({"targets": MIDDLE.set_geometry(MIDDLE.boundary)}, "'targets' holds lines"),
        ({"targets": MIDDLE.translate(0, 5000).to_frame("geometry")}, "'targets' does not overlap"),
        ({"weights": MIDDLE.translate(0, 5000).to_frame("geometry")}, "'weights' does not overlap"),
        ({"zones": ZONES.assign(pop_error=[-2, 1]), "error_fields": "pop_error"}, "'pop_error' is negative"),
        ({"class_fields": "kinds"}, "Did you mean 'kind'"),
        ({"mean_fields": "POP"}, "'pop' is listed twice"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(parameters, words, tmp_path):
    with pytest.raises(finescale.FinescaleError, match=words):
        transfer(**{"field": "pop", "targets": MIDDLE, **parameters})
    assert not list(tmp_path.iterdir())


def test_the_report_states_the_totals_and_keeps_names_as_text(tmp_path):
    zones = {"path": saved(ZONES, tmp_path / "z.gpkg"), "name": "<b>zones"}
    transfer(zones, field="pop", mean_fields="income", targets=MIDDLE, output_report="report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "receive 200 of the 400" in page and "&lt;b&gt;zones" in page and "<b>zones" not in page
    assert page.count("<img") == 4
