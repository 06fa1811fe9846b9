"""Points, lines and polygons in the cells of a grid: by hand, and against an overlay with the cells' squares."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely

import finescale
from finescale.core.execution.feedback import Feedback
from finescale.core.geometry.grid import Grid
from finescale.core.inputs.delimited import copies_in
from finescale.core.job.options import Layer
from finescale.core.vectors import cells, files, spill, stream
from finescale.core.vectors.bands import VectorCovariate
from finescale.core.vectors.burn import Burn

UTM, X, Y = "EPSG:32633", 500_000, 5_000_000
GEOD = pyproj.Geod(ellps="WGS84")


def frame(shapes, crs=UTM, **columns):
    """Shapes in metres from (X, Y)."""
    moved = shapely.transform(np.array(shapes, object), lambda points: points + [X, Y])
    return gpd.GeoDataFrame(columns, geometry=moved, crs=UTM).to_crs(crs)


def saved(table, path, **options):
    table.to_file(path, **options)
    return str(path)


def plain_grid(height, width, size=100):
    return Grid(UTM, (size, 0, X, 0, -size, Y + height * size), height, width)


def measured(table, grid, folder, name="layer.gpkg", **recipe):
    """Each band's sums per cell, by its label."""
    path = table if isinstance(table, str) else saved(table, folder / name)
    burn = Burn.of(VectorCovariate.of(stream.Stream.open(Layer(path, "layer", **recipe))), grid)
    planes = np.zeros((len(burn.labels), grid.height, grid.width))
    for block, values in burn.sums(folder, Feedback()):
        planes[(slice(None), *block.within(grid.window))] = values
    return dict(zip(burn.labels, planes))


def squares(grid):
    column, row = np.meshgrid(np.arange(grid.width), np.arange(grid.height))
    return shapely.box(*grid.to_world(column, row + 1), *grid.to_world(column + 1, row))


def scattered(kind, seed, count=40):
    """Shapes of all sizes, of which some lie across the edges of a grid of 1,200 × 900 m or beyond them."""
    rng = np.random.default_rng(seed)
    centres, sizes = rng.uniform(-200, 1400, (count, 1, 2)), 10 ** rng.uniform(0.5, 2.7, (count, 1, 1))
    corners = centres + sizes * rng.normal(size=(count, 5, 2))
    if kind == "points":
        return shapely.multipoints(corners)
    if kind == "lines":
        return shapely.multilinestrings(
            shapely.linestrings(np.stack([corners[:, :3], corners[:, 3:].repeat([1, 2], 1)], 1))
        )
    return shapely.buffer(shapely.linestrings(corners), sizes.ravel() / 9, quad_segs=1)  # with holes


def test_points_on_borders_count_once(tmp_path):
    points = frame(shapely.points([[0, 200], [100, 100], [200, 0], [50, 150], [201, 0]]))
    assert measured(points, plain_grid(2, 2), tmp_path)["count"].tolist() == [[2, 0], [0, 2]]


def test_a_line_along_a_border_counts_once(tmp_path):
    lines = frame(shapely.linestrings([[[-50, 100], [150, 100]], [[200, 0], [200, 130]]]))
    assert measured(lines, plain_grid(2, 2), tmp_path)["length"] == pytest.approx(np.array([[0, 30], [100, 150]]))


def test_a_footprint_across_two_cells_is_one_building(tmp_path):
    bands = measured(frame([shapely.box(70, 10, 110, 20)]), plain_grid(1, 3), tmp_path)
    assert list(bands) == ["area", "number", "distance"]
    assert bands["area"][0] == pytest.approx([300, 100, 0])
    assert bands["number"][0] == pytest.approx([0.75, 0.25, 0])
    assert bands["distance"][0] == pytest.approx([np.hypot(20, 30), 50, np.hypot(140, 30)], abs=0.05)


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize("kind", ["points", "lines", "polygons"])
def test_cells_hold_what_an_overlay_finds(kind, crs, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "BATCH_FEATURES", 15)
    monkeypatch.setattr(cells, "BATCH_CROSSINGS", 200)
    monkeypatch.setattr(spill, "BUFFER_RECORDS", 300)
    grid, amounts = plain_grid(9, 12), np.arange(40.0)
    table = frame(scattered(kind, seed=1), amount=amounts)
    size = {"points": shapely.get_num_coordinates, "lines": shapely.length, "polygons": shapely.area}[kind]
    shapes = table.geometry.to_numpy()
    parts = size(shapely.intersection(squares(grid)[..., None], shapes))
    bands = measured(table.to_crs(crs), grid, tmp_path)
    close = {"rel": 1e-9, "abs": 1e-7} if crs == UTM else {"abs": 2e-3 * parts.sum(-1).max()}
    assert next(iter(bands.values())) == pytest.approx(parts.sum(-1), **close)
    shared = measured(table.to_crs(crs), grid, tmp_path, field="amount")["amount"]
    assert shared == pytest.approx(parts / size(shapes) @ amounts, abs=1e-8 if crs == UTM else 0.02)
    nearest = shapely.distance(shapely.centroid(squares(grid))[..., None], shapes).min(-1)
    excess = (bands["distance"] - nearest) / 100  # in cells
    assert excess.min() > -0.001 and excess.max() < 1 and excess.mean() < 0.1


@pytest.mark.parametrize(
    "grid",
    [
        Grid("EPSG:4326", (0.05, 0, 10, 0, -0.05, 62), 60, 100),
        Grid("EPSG:3857", (9000, 0, 1.1e6, 0, -9000, 8.9e6), 100, 70),
        Grid("EPSG:6933", (5000, 0, 9e5, 0, -2000, 6.5e6), 120, 120),
    ],
)
def test_lengths_and_areas_are_those_on_the_ground(grid, tmp_path):
    polygon = shapely.Polygon([(11, 60), (14, 60.2), (12, 61.5)])
    dense = shapely.segmentize(polygon, 0.001)
    table = gpd.GeoDataFrame({"people": [1000]}, geometry=[polygon], crs=4326)
    assert measured(table, grid, tmp_path)["area"].sum() == pytest.approx(GEOD.geometry_area_perimeter(dense)[0], 3e-4)
    assert measured(table, grid, tmp_path, field="people")["people"].sum() == pytest.approx(1000, 1e-12)
    length = measured(table.set_geometry(table.boundary), grid, tmp_path)["length"].sum()
    assert length == pytest.approx(GEOD.geometry_length(dense), 1e-6)


def test_features_across_the_date_line_stay_there(tmp_path):
    grid = Grid("EPSG:4326", (1, 0, -180, 0, -1, 2), 2, 360)
    line = gpd.GeoDataFrame(geometry=[shapely.LineString([(179.5, 0.5), (-179.5, 0.5)])], crs=4326)
    length = measured(line, grid, tmp_path)["length"]
    assert length[1, [0, -1]] == pytest.approx([55_658, 55_658], 0.02) and not length[:, 1:-1].any()
    point = gpd.GeoDataFrame(geometry=[shapely.Point(179.5, 0.5)], crs=4326)
    assert measured(point, grid, tmp_path)["distance"][1, 0] == pytest.approx(111_315, 1e-3)


def test_distance_sees_beyond_the_grid_and_its_blocks_and_is_capped(tmp_path):
    grid = plain_grid(2, 700, size=10)
    points = frame(shapely.points([[-300, 15], [5000, 15]]))
    x = np.arange(700) * 10 + 5
    right = np.minimum(np.minimum(x + 300, np.abs(x - 5000)), 1500)
    assert measured(points, grid, tmp_path, farthest=1500)["distance"][0] == pytest.approx(right, abs=0.01)


def test_a_polygon_wider_than_a_block_fills_it(tmp_path):
    bands = measured(frame([shapely.box(-50, -50, 6995, 50)]), plain_grid(2, 700, size=10), tmp_path)
    assert bands["area"][0].tolist() == pytest.approx([100] * 699 + [50]) and not bands["distance"][:, :-1].any()


def test_classes_share_the_sum_and_an_empty_class_is_one(tmp_path):
    roads = frame(shapely.linestrings([[[0, 50], [x, 50]] for x in (10, 20, 40, 80)]), kind=["Straße", None, "10", "9"])
    for name, options in (("a.gpkg", {}), ("b.shp", {"encoding": "latin1"}), ("c.shp", {}), ("d.geojson", {})):
        path = saved(roads, tmp_path / name, **options)
        (tmp_path / name).with_suffix(".cpg").unlink(missing_ok=True)
        bands = measured(path, plain_grid(1, 1), tmp_path, class_field="KIND")
        assert [(label, round(band.item(), 6)) for label, band in bands.items()][:-1] == [
            ("length of 9", 80), ("length of 10", 40), ("length of NULL", 20), ("length of Straße", 10)
        ]  # fmt: skip


def test_geoparquet_reads_like_any_other_file(tmp_path):
    table = frame(scattered("polygons", seed=2), use=["a", "b"] * 20)
    table.to_parquet(tmp_path / "roofs.parquet")
    got = measured(str(tmp_path / "roofs.parquet"), plain_grid(9, 12), tmp_path, class_field="use")
    np.testing.assert_equal(got, measured(table, plain_grid(9, 12), tmp_path, class_field="use"))


def test_broken_missing_and_mixed_geometries(tmp_path):
    bow = shapely.Polygon([(0, 0), (20, 20), (20, 0), (0, 20)])
    both = shapely.GeometryCollection([shapely.box(30, 30, 40, 40), shapely.Point(1, 1)])
    table = frame([bow, None, shapely.Polygon(), both, shapely.Point(5, 5)])
    bands = measured(table, plain_grid(1, 1), tmp_path)
    assert [bands[label].item() for label in ("count", "area", "number")] == pytest.approx([1, 300, 2])


def test_arcs_are_measured(tmp_path):
    circle = f"CURVEPOLYGON(CIRCULARSTRING({X + 10} {Y + 50},{X + 90} {Y + 50},{X + 10} {Y + 50}))"
    (tmp_path / "arcs.csv").write_text(f'id,WKT\n1,"{circle}"\n')
    with copies_in(tmp_path):
        area = measured(str(tmp_path / "arcs.csv"), plain_grid(1, 1), tmp_path, crs=UTM)["area"]
    assert area.item() == pytest.approx(np.pi * 40**2, 2e-3)


ZONE = frame([shapely.box(0, 0, 200, 100)], pop=[100])
HOUSES = frame([shapely.box(10, 10, 20, 20), shapely.box(110, 10, 120, 30)], floors=["1", "2,5"], wrong=[1, -2])


def weighted(**parameters):
    return finescale.disaggregate(ZONE, "pop", method="arealweighting", **{"cell_size": 100, **parameters})


@pytest.mark.parametrize(
    ("parameters", "first"),
    [({}, 1 / 3), ({"weight_field": "floors"}, 1 / 3.5), ({"weight_field": "floors", "weight_kind": 1}, 1 / 6)],
)
def test_footprints_as_weights(parameters, first):
    assert weighted(weights=HOUSES, **parameters).map[0] == pytest.approx([100 * first, 100 - 100 * first])


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"weight_field": "wrong"}, "'wrong' of 'houses' holds -2"),
        ({"weight_field": "flors"}, "'houses' has no field 'flors'. Did you mean 'floors'"),
        ({"input": frame([shapely.box(9000, 0, 9200, 100)], pop=[1])}, "'houses' does not overlap"),
    ],
)
def test_bad_weights_are_named(parameters, words, tmp_path):
    with pytest.raises(finescale.FinescaleError, match=words):
        weighted(weights=saved(HOUSES, tmp_path / "houses.gpkg"), **parameters)


def test_a_shapefile_that_was_cut_short_is_pointed_out(tmp_path):
    path = tmp_path / "houses.shp"
    HOUSES.to_file(path)
    path.write_bytes(path.read_bytes()[:-40])
    assert any("1 features of 'houses' have no geometry" in warning for warning in weighted(weights=path).warnings)


def town(seed):
    """Sixteen zones with five people in each flat and none in a shed."""
    rng = np.random.default_rng(seed)
    places = rng.beta(1.5, 2, (1500, 2)) * 4000
    homes = frame(shapely.points(places), use=rng.choice(["flat", "shed"], 1500))
    zones = frame([shapely.box(x, y, x + 1000, y + 1000) for x in range(0, 4000, 1000) for y in range(0, 4000, 1000)])
    return zones.assign(pop=[5 * homes[homes.use == "flat"].within(zone).sum() for zone in zones.geometry]), homes


def test_without_a_raster_the_grid_is_metric_and_suits_the_layers():
    zones, homes = town(0)
    said = []
    result = finescale.disaggregate(
        zones.to_crs(4326), "pop", method="arealweighting", weights=homes.to_crs(3857), listener=said.append
    )
    assert pyproj.CRS(result.summary["grid"]["crs"]).to_epsg() == 32633
    assert result.summary["grid"]["transform"][0] == 100  # 1,500 points on 16 km² are about 100 m apart
    assert any("cells of 100 (metre) in EPSG:32633" in event.get("message", "") for event in said)
    assert np.nansum(result.map) == pytest.approx(zones["pop"].sum())


def test_a_saved_model_measures_another_layer_in_the_same_way(tmp_path):
    zones, homes = town(0)
    path, model = saved(homes, tmp_path / "homes.gpkg"), tmp_path / "model.zip"
    covariates = [{"path": path, "class_field": "use"}, path]
    fitted = finescale.disaggregate(
        zones, "pop", method="arealweighting", covariates=covariates, cell_size=100, output_model=model
    )

    def applied(layer, **more):
        return finescale.disaggregate(
            zones, "pop", "applymodel", model=model, covariates=[layer], cell_size=100, **more
        )

    assert applied(path).map == pytest.approx(fitted.map, rel=1e-5)
    renamed = saved(homes.sample(frac=1, random_state=0).to_crs(4326), tmp_path / "next year.gpkg")
    assert applied(renamed, covariate_names="homes").map == pytest.approx(fitted.map, rel=1e-3)
    with pytest.raises(finescale.FinescaleError, match="fitted on the points of 'homes', but 'roofs' holds polygons"):
        applied(saved(homes.set_geometry(homes.buffer(5)), tmp_path / "roofs.gpkg"), covariate_names="homes")


def test_a_saved_model_keeps_its_weight_field(tmp_path):
    zones, homes = town(0)
    homes["floors"] = np.where(homes.use == "flat", 3, 0)
    common = {"covariates": [saved(homes, tmp_path / "homes.gpkg")], "weights": homes, "cell_size": 200}
    model = tmp_path / "model.zip"
    fitted = finescale.disaggregate(zones, "pop", "arealweighting", weight_field="floors", output_model=model, **common)
    applied = finescale.disaggregate(zones, "pop", "applymodel", model=model, **common)
    assert applied.map == pytest.approx(fitted.map, rel=1e-5, nan_ok=True)


def test_a_resumed_run_does_not_measure_again(tmp_path, monkeypatch):
    parameters = {"weights": saved(HOUSES, tmp_path / "houses.gpkg"), "work_folder": tmp_path / "work"}

    def stop(event):
        if event.get("stage") == "Fitting":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        weighted(listener=stop, **parameters)
    monkeypatch.delattr(Burn, "sums")
    assert weighted(**parameters).map[0] == pytest.approx([100 / 3, 200 / 3])


def test_the_covariates_tool_writes_named_densities_or_sums():
    roads = frame(shapely.linestrings([[[0, 50], [200, 50]], [[50, 10], [50, 90]]]), kind=["main", "lane"])
    given = {"input": roads, "class_field": "kind", "cell_size": 100, "output": "bands.tif"}
    sums = finescale.run("covariates", per_cell=True, **given)
    assert sums.summary["bands"] == ["length of lane", "length of main", "distance"]
    assert sums.map[:2].sum(axis=(1, 2)) == pytest.approx([80, 200])
    assert finescale.run("covariates", **given).map[1].max() == pytest.approx(10)  # km per km²


@pytest.mark.parametrize("longitudes", [[179.9, -179.9, 179.95], [15]])
def test_the_covariates_tool_chooses_a_small_metric_grid(longitudes):
    points = gpd.GeoDataFrame(geometry=shapely.points(longitudes, np.linspace(-17, -17.1, len(longitudes))), crs=4326)
    counts = finescale.run("covariates", input=points, per_cell=True, output="bands.tif").map[0]
    assert counts.sum() == len(longitudes) and 50 < max(counts.shape) < 200
