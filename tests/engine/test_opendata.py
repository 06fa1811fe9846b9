"""Open layers, from a server of our own that holds files of the publishers' layout."""

import json
import shutil
import zipfile
from pathlib import Path

import county
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from published import warned
from publisher import Publisher
from regions import polygons

import finescale
from finescale.core import cache
from finescale.core.job.opendata import OpenLayer
from finescale.core.opendata import mosaic, transport
from finescale.core.opendata.sources import source

ALL = ["builtup", "landcover", "terrain"]
NORTH_WEST = "8.93,8.99,45.01,45.08"


@pytest.fixture(scope="module")
def mirror(tmp_path_factory):
    county.write_mirror(folder := tmp_path_factory.mktemp("mirror"))
    return folder


@pytest.fixture
def server(mirror, monkeypatch):
    monkeypatch.setattr(transport, "WAITS", (0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Publisher(mirror) as server:
        monkeypatch.setenv("FINESCALE_DATA_MIRROR", server.address)
        yield server


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty mirror."""
    monkeypatch.setenv("FINESCALE_DATA_MIRROR", str(tmp_path / "mirror"))
    return tmp_path / "mirror"


def with_places(path):
    """The bands, and each cell's longitude and latitude."""
    with rasterio.open(path) as file:
        x, y = np.broadcast_arrays(*county.centres(file.transform, np.arange(file.height), np.arange(file.width)))
        return file.read(), *pyproj.Transformer.from_crs(file.crs, 4326, always_xy=True).transform(x, y)


def download(layer, extent=NORTH_WEST, **more):
    result = finescale.opendata(extent=extent, open_data=layer, **more)
    return with_places(result.outputs[f"OUTPUT_{layer.upper()}"])


def cached():
    return sum(cache.sizes(cache.cache_folder()).values())


def test_the_addresses_are_the_publishers():
    built, cover, heights = (source(layer).products[0] for layer in OpenLayer)
    assert built.address(1, 3, 36, 2015).endswith("/tiles/GHS_BUILT_V_E2015_GLOBE_R2023A_54009_100_V1_0_R4_C36.zip")
    assert cover.address(0, 30, 59, 0).endswith("_v200_S03W003_Map.tif")
    assert cover.address(0, 29, 120, 0).endswith("_v200_N00W180_Map.tif")
    assert heights.address(0, 56, 61, 0).endswith("/Copernicus_DSM_COG_30_N33_00_W119_00_DEM.tif")


def test_tiles_are_joined_cell_for_cell_and_one_that_is_not_found_is_sea(server):
    result = finescale.opendata(county.districts(1, 1), open_data=ALL)
    (cover,), x, y = with_places(result.outputs["OUTPUT_LANDCOVER"])
    assert ((cover == 80) == county.is_water(x, y)).all() and ((cover == 50) == county.is_town(x, y)).all()
    (surface, volume), x, y = with_places(result.outputs["OUTPUT_BUILTUP"])
    assert (surface == 3000 * county.is_town(x, y)).all() and (volume == 6 * surface).all()
    (heights, slope), x, y = with_places(result.outputs["OUTPUT_TERRAIN"])
    is_sea = (x > 8.9999) & (y < 45.0001)
    np.testing.assert_allclose(heights, np.where(is_sea, 0, county.height(x, y)), atol=0.01)
    np.testing.assert_allclose(slope[y > 45.002], np.degrees(np.arctan(0.1)), rtol=1e-3)
    assert not list(Path().rglob("stray.txt"))


def test_it_says_first_what_and_how_much_and_reads_only_that(server):
    told = []

    def listen(event):
        told.extend([(event["message"], server.sent)] if event["event"] == "info" else [])

    download("landcover", "8.96,8.965,45.02,45.025", listener=listen)
    assert "ESA WorldCover, at 10 m. Tiles: 1" in told[0][0] and told[0][1] == 0
    assert told[1][0].startswith(f"To download: ESA WorldCover {(server.sent - told[1][1]) / 1e6:.1f} MB")
    assert server.sent < (server.folder / county.COVER.format("N45E006")).stat().st_size / 2


def test_a_second_run_asks_for_nothing_not_even_for_the_sea(server):
    first = finescale.opendata(county.districts(1, 1), open_data=ALL)
    server.requests.clear()
    second = finescale.opendata(county.districts(1, 1), open_data=ALL)
    assert server.requests == []
    for output in first.outputs:
        np.testing.assert_array_equal(*(with_places(made.outputs[output])[0] for made in (first, second)))


def test_nothing_is_fetched_unless_asked(server):
    finescale.auto(county.districts(1, 2), "people")
    assert server.requests == []


@pytest.mark.parametrize("fault", [503, "cut", "stall", "noise", "whole"])
@pytest.mark.parametrize("layer", ["landcover", "builtup"])
def test_a_passing_fault_changes_nothing(server, monkeypatch, fault, layer):
    right = download(layer)[0]
    cache.empty(cache.cache_folder())
    monkeypatch.setattr(transport, "SILENT_SECONDS", 0.5 if fault == "stall" else 15)
    faults = iter([fault])
    server.fault = lambda path, start: next(faults, None)
    np.testing.assert_array_equal(download(layer)[0], right)
    assert next(faults, None) is None


@pytest.mark.parametrize("fault", [503, 403, 410, "cut", "stall", "noise"])
@pytest.mark.parametrize(("layer", "name"), [("landcover", "ESA WorldCover"), ("builtup", "GHSL")])
def test_a_lasting_fault_names_the_layer_and_is_not_cached(server, monkeypatch, fault, layer, name):
    monkeypatch.setattr(transport, "SILENT_SECONDS", 0.1 if fault == "stall" else 15)
    server.fault = lambda path, start: fault
    with pytest.raises(finescale.FinescaleError, match=f"Cannot download {name} from {server.address}"):
        download(layer, **{f"output_{layer}": "made.tif"})
    assert cached() == 0 and not Path("made.tif").exists()


@pytest.mark.parametrize("fault", [404, 500, "noise"])
def test_a_fault_after_the_header_is_no_sea(server, fault):
    server.fault = lambda path, start: fault if start else None
    with pytest.raises(finescale.FinescaleError, match="Cannot download ESA WorldCover"):
        download("landcover")
    assert cached() == 0


@pytest.mark.parametrize("content", [b"", b"<html>Please log in</html>", b"<VRTDataset/>", "half"])
def test_a_file_that_is_no_whole_tile_is_refused(mirror, folder, content):
    shutil.copytree(mirror / county.COVER.partition("/")[0], folder / county.COVER.partition("/")[0])
    path = folder / county.COVER.format("N45E006")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2] if content == "half" else content)
    with pytest.raises(finescale.FinescaleError, match="Cannot download ESA WorldCover"):
        download("landcover")


def test_a_zip_without_its_tile_is_refused(mirror, folder):
    shutil.copytree(mirror / "jeodpp.jrc.ec.europa.eu", folder / "jeodpp.jrc.ec.europa.eu")
    with zipfile.ZipFile(next(folder.rglob("*_S_*.zip")), "w") as archive:
        archive.writestr("other.tif", "")
    with pytest.raises(finescale.FinescaleError, match="GHSL.*the zip holds no readable GHS_BUILT_S_E2020"):
        download("builtup")


def test_a_damaged_cache_mends_itself(server):
    right = download("landcover")[0]
    for page in cache.cache_folder().glob("*/[1-9]"):
        page.write_bytes(bytes(page.stat().st_size))
    np.testing.assert_array_equal(download("landcover")[0], right)


def test_a_study_without_any_tile_is_refused_and_that_is_not_remembered(server):
    server.fault = lambda path, start: 404
    with pytest.raises(finescale.FinescaleError, match="ESA WorldCover .land cover. has no tile for this area"):
        download("landcover")
    server.fault = lambda path, start: None
    assert (download("landcover")[0] == 50).any()


def test_zones_on_a_tile_that_is_not_there_are_warned_of(server):
    server.fault = lambda path, start: 404 if "N45E009" in path else None
    zone = polygons([shapely.box(8.92, 45.01, 9.02, 45.05)], "EPSG:4326", pop=[5])  # a fifth lies east of 9°
    for result in finescale.opendata(zone, open_data="landcover"), finescale.auto(zone, "pop", open_data="landcover"):
        assert warned(result, "But the zones reach there, as at latitude 45.0") and warned(result, "longitude 9.0")


def test_the_cache_keeps_to_its_size_and_to_its_own_folder(server, monkeypatch):
    download("landcover")
    first, own = cached(), cache.cache_folder().with_name("thesis.txt")
    own.write_text("mine")
    monkeypatch.setenv("FINESCALE_DATA_CACHE_MB", str(first / 1e6))
    download("builtup")
    assert 0 < cached() < first
    server.requests.clear()
    download("builtup")
    cache.empty(cache.cache_folder())
    assert server.requests == [] and cached() == 0 and own.exists()


def test_a_cache_that_cannot_be_written_only_warns(server, monkeypatch):
    Path("file").touch()
    monkeypatch.setenv("FINESCALE_DATA_CACHE", "file")
    assert warned(finescale.opendata(extent=NORTH_WEST, open_data="landcover"), "cannot be kept")


def test_fewer_columns_near_the_pole_and_a_finer_product_with_gaps(folder):
    def ramp(x, y):
        return 5580 * (x - 19) + 0 * y  # a degree is 55.8 km long here

    county.write_heights(folder, 20, 59, ramp, metres=30, thinning=3)
    county.write_heights(folder, 20, 60, ramp, metres=90, thinning=2)
    (heights, slope), x, y = download("terrain", "20.4,20.45,59.98,60.02", cell_size=30)
    np.testing.assert_allclose(np.diff(x), 1 / 3600)
    np.testing.assert_allclose(heights, ramp(x, y), atol=0.01)
    np.testing.assert_allclose(slope, np.degrees(np.arctan(0.1)), rtol=2e-3)


def test_the_slope_has_no_seam_between_tiles_of_few_columns(folder):
    for west in (20, 21):
        county.write_heights(folder, west, 60, lambda x, y: 5580 * (x - 20) + 0 * y, thinning=3)
    (_, slope), _, _ = download("terrain", "20.99,21.01,60.01,60.02")
    np.testing.assert_allclose(slope, np.degrees(np.arctan(0.1)), rtol=2e-3)


def test_an_island_on_the_antimeridian(folder):
    def cover(x, y):
        return np.where(np.abs(np.abs(x) - 179.99) < 0.002, 50, 10) + 0 * y

    county.write_cover(folder, 177, -18, cover, (179.9, -16.9, 180, -16.7))
    county.write_cover(folder, -180, -18, cover, (-180, -16.9, -179.9, -16.7))
    island = shapely.box([179.97, -180], -16.81, [180, -179.97], -16.79)
    zones = polygons([shapely.multipolygons(island)], 4326, pop=[1100])
    result = finescale.auto(zones, "pop", open_data="landcover")
    (cells,), x, _ = with_places(result.outputs["OUTPUT"])
    towns = [np.nansum(cells[np.abs(x - side) < 0.003]) for side in (179.99, -179.99)]
    np.testing.assert_allclose(towns, 500 + 10, rtol=0.02)


def test_a_large_area_is_sampled_from_an_overview_and_keeps_its_shares(mirror, folder, monkeypatch):
    path = folder / county.COVER.format("N45E006")
    path.parent.mkdir(parents=True)
    with rasterio.open(mirror / county.COVER.format("N45E006")) as whole:
        window = rasterio.windows.Window(34_560, 34_560, 1440, 1440)
        profile = whole.profile | {"width": 1440, "height": 1440, "transform": whole.window_transform(window)}
        with rasterio.open(path, "w", **profile) as clip:
            clip.write(whole.read(window=window))
            clip.build_overviews([2, 4, 8], rasterio.enums.Resampling.mode)
    fine = download("landcover")[0]
    monkeypatch.setattr(mosaic, "MOST_CLASS_CELLS", 30_000)
    monkeypatch.setattr(mosaic, "MOST_READ_CELLS", 200_000)
    coarse = download("landcover", cell_size=1000)[0]
    assert coarse.size < fine.size / 20 and (coarse == 50).mean() == pytest.approx((fine == 50).mean(), rel=0.05)


@pytest.mark.parametrize("method", ["auto", "arealweighting", "dissever"])
def test_one_zone_follows_the_built_up_layers_by_the_stated_recipe(server, method):
    zone = county.districts(1, 1)
    result = finescale.disaggregate(zone, "people", method, open_data=ALL, output_report="report.html")
    (cells,), x, y = with_places(result.outputs["OUTPUT"])
    steps = [(east, north) for east in (-0.002, 0, 0.002) for north in (-0.0015, 0, 0.0015)]
    near_town = np.any([county.is_town(x + east, y + north) for east, north in steps], axis=0)
    at_sea = np.all([county.is_water(x + east, y + north) for east, north in steps], axis=0)
    assert np.nansum(cells) == pytest.approx(zone.people[0]) and np.nansum(cells[at_sea]) == 0
    # Only the land cover's third puts anything elsewhere: an eleventh of it, evenly.
    elsewhere = (cells[~near_town] > 0).sum() / (cells > 0).sum()
    assert np.nansum(cells[~near_town]) / zone.people[0] == pytest.approx(elsewhere / 33, rel=0.1)
    assert warned(result, "suits people and what goes with them")
    assert "No model was fitted: equal parts" in Path("report.html").read_text()


def test_a_map_learns_from_them_credits_them_and_its_model_fetches_them_again(server):
    zones, wards = county.districts(), county.districts(12, 16)
    files = {"output_report": "report.html", "output_model": "model.zip"}
    result = finescale.auto(zones, "people", open_data=ALL, targets=wards[["geometry"]], **files)
    even = finescale.transfer(zones, "people", targets=wards[["geometry"]]).targets
    errors = [np.abs(made.people.to_numpy() - wards.people.to_numpy()).mean() for made in (result.targets, even)]
    assert errors[0] < 0.2 * errors[1]
    with rasterio.open(result.outputs["OUTPUT"]) as file:
        assert file.res == (100, 100) and file.crs.to_epsg() == 32632
        texts = [file.tags()["TIFFTAG_COPYRIGHT"], Path("report.html").read_text(), json.dumps(result.summary)]
    assert all(word in text for text in texts for word in ("Pesaresi", "WorldCover consortium", "Airbus"))
    cache.empty(cache.cache_folder())
    np.testing.assert_allclose(finescale.applymodel(zones, "people", model="model.zip").map, result.map, rtol=1e-4)


def test_a_learned_count_stays_off_the_water_unless_its_zone_has_nothing_else_or_the_user_says_so(server):
    zones, settings = county.districts(), {"open_data": "landcover", "cell_size": 100}
    zones.loc[99] = ["sea", 50, shapely.box(9.01, 44.975, 9.03, 44.995)]
    zones = zones.set_crs(4326, allow_override=True)

    def on_the_lake(result):
        (cells,), x, y = with_places(result.outputs["OUTPUT"])
        assert np.nansum(cells) == pytest.approx(zones.people.sum())
        return cells[(abs(x - 8.94) < 0.008) & (abs(y - 45.065) < 0.013)].sum()

    result = finescale.auto(zones, "people", **settings)
    assert on_the_lake(result) == 0 and warned(result, "has a value but no weight")
    weights = {10: 1, 30: 1, 40: 1, 50: 1, 80: 1}
    given = finescale.arealweighting(zones, "people", class_weights=weights, output_model="m.zip", **settings)
    assert on_the_lake(finescale.applymodel(zones, "people", model="m.zip")) == pytest.approx(on_the_lake(given))
    assert on_the_lake(given) > 100


def test_a_model_keeps_its_year_unless_given_another(folder):
    bounds = (690_000, 5_320_000, 750_000, 5_370_000)
    county.write_built_up(folder, 4, 19, bounds, lambda x, y: 1000 * (x < 8.95), year=1990)
    county.write_built_up(folder, 4, 19, bounds, lambda x, y: 1000 * (x > 9.05), year=2025)
    zone = county.districts(1, 1)
    finescale.auto(zone, "people", open_data="builtup", open_data_year=1991, output_model="model.zip")
    for year, middle in ((None, 8.935), (2024, 9.065)):
        result = finescale.applymodel(zone, "people", model="model.zip", open_data_year=year)
        (cells,), x, _ = with_places(result.outputs["OUTPUT"])
        assert np.nansum(cells * x) / np.nansum(cells) == pytest.approx(middle, abs=0.001)


def test_the_files_give_the_same_map_and_credits_as_fetching_does(server):
    zone, grid = county.districts(1, 2), {"cell_size": 100, "crs": "EPSG:32632"}
    files = finescale.opendata(zone, open_data=["builtup", "landcover"])
    given = {"covariates": files.outputs["OUTPUT_BUILTUP"], "categorical": files.outputs["OUTPUT_LANDCOVER"]}
    made = [finescale.auto(zone, "people", **grid, **how) for how in (given, {"open_data": ["builtup", "landcover"]})]
    np.testing.assert_allclose(made[0].map, made[1].map, rtol=1e-3, atol=1e-3)
    assert made[0].summary["credits"] == made[1].summary["credits"] != []


def test_the_real_tile_of_sao_tome_keeps_every_cell(shared, folder):
    path = folder / county.COVER.format("N00E006")
    path.parent.mkdir(parents=True)
    path.symlink_to(shared / "open" / path.name)
    result = finescale.opendata(extent="6.45,6.78,0.01,0.42", open_data="landcover")
    with rasterio.open(result.outputs["OUTPUT_LANDCOVER"]) as made, rasterio.open(path) as real:
        codes = real.read(1, window=real.window(*made.bounds).round_offsets().round_lengths())
        np.testing.assert_array_equal(made.read(1), np.where(codes == 0, 80, codes))
