"""A made-up county: its districts, a statistics office's workbook, and open layers laid out as their publishers do.

Run with a folder, it writes them there. The county lies across the meridian of 9° E and the parallel of 45° N, where
four tiles of land cover and of heights meet. Those in the south-east are not published, and so are sea.
"""

import sys
import zipfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import openpyxl
import pyproj
import rasterio
import shapely
from affine import Affine
from rasterio.windows import Window

WEST, SOUTH, EAST, NORTH = 8.92, 44.97, 9.08, 45.09
LAKE = (8.93, 45.05, 8.95, 45.08)
COVER = "esa-worldcover.s3.eu-central-1.amazonaws.com/v200/2021/map/ESA_WorldCover_10m_2021_v200_{}_Map.tif"
_TO_DEGREES = pyproj.Transformer.from_crs("ESRI:54009", 4326, always_xy=True)
_TOWNS = np.random.default_rng(3).uniform((WEST, SOUTH, 0.002), (EAST, NORTH, 0.006), (40, 3))


def is_water(x, y):
    return ((x > 9) & (y < 45)) | ((x > LAKE[0]) & (y > LAKE[1]) & (x < LAKE[2]) & (y < LAKE[3]))


def is_town(x, y):
    town = np.zeros(np.broadcast(x, y).shape, bool)
    for east, north, radius in _TOWNS:
        town |= (np.abs(x - east) < radius) & (np.abs(y - north) < radius / 1.4)
    return town & ~is_water(x, y)


def people(x, y):
    """In a square of 0.0005°."""
    return (10.0 * is_town(x, y) + 0.05) * ~is_water(x, y)


def height(x, y):
    """It rises by 111.1 m in 0.01° of latitude, which is a slope of 10%."""
    return 11_113 * (y - 44) + 0 * x


def centres(transform, rows, columns):
    return transform.c + transform.a * (columns + 0.5)[None], transform.f + transform.e * (rows + 0.5)[:, None]


def write_tile(path, crs, transform, shape, bounds, values, dtype, nodata=None):
    """Of the publisher's size, but only filled in within these bounds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    profile = {"tiled": True, "blockxsize": 512, "blockysize": 512, "compress": "deflate", "sparse_ok": True}
    with rasterio.open(path, "w", "GTiff", *shape[::-1], 1, crs, transform, dtype, nodata, **profile) as file:
        window = file.window(*bounds).round_offsets().round_lengths().intersection(Window(0, 0, *shape[::-1]))
        rows, columns = (np.arange(*span) for span in window.toranges())
        file.write(values(*centres(transform, rows, columns)).astype(dtype), 1, window=window)


def write_cover(mirror, west, south, values, bounds):
    name = f"{'NS'[south < 0]}{abs(south):02}{'EW'[west < 0]}{abs(west):03}"
    transform = Affine(1 / 12_000, 0, west, 0, -1 / 12_000, south + 3)
    write_tile(mirror / COVER.format(name), "EPSG:4326", transform, (36_000, 36_000), bounds, values, "uint8", 0)
    return mirror / COVER.format(name)


def write_heights(mirror, west, south, values, metres=90, thinning=1):
    rows = 108_000 // metres
    name = f"Copernicus_DSM_COG_{metres // 3}_N{south:02}_00_E{west:03}_00_DEM"
    transform = Affine(thinning / rows, 0, west - thinning / rows / 2, 0, -1 / rows, south + 1 + 0.5 / rows)
    path, shape = mirror / f"copernicus-dem-{metres}m.s3.amazonaws.com/{name}/{name}.tif", (rows, rows // thinning)
    write_tile(path, "EPSG:4326", transform, shape, (west - 1, south - 1, west + 2, south + 2), values, "float32")


def write_built_up(mirror, row, column, bounds, surface, year=2020):
    """The volume is six times the surface."""
    transform = Affine(100, 0, -18_041_000 + (column - 1) * 10**6, 0, -100, 9_000_000 - (row - 1) * 10**6)
    for kind, factor, dtype in (("S", 1, "uint16"), ("V", 6, "uint32")):
        product = f"GHS_BUILT_{kind}_E{year}_GLOBE_R2023A_54009_100"
        folder = f"jeodpp.jrc.ec.europa.eu/ftp/jrc-opendata/GHSL/GHS_BUILT_{kind}_GLOBE_R2023A/{product}/V1-0/tiles"
        path = mirror / folder / f"{product}_V1_0_R{row}_C{column}.tif"

        def values(x, y, factor=factor):
            return factor * surface(*_TO_DEGREES.transform(*np.broadcast_arrays(x, y)))

        write_tile(path, "ESRI:54009", transform, (10_000, 10_000), bounds, values, dtype, np.iinfo(dtype).max)
        with zipfile.ZipFile(path.with_suffix(".zip"), "w", zipfile.ZIP_STORED) as archive:
            archive.writestr("GHSL_Data_Package.pdf", bytes(30_000))
            archive.writestr("../stray.txt", "not to be unpacked")
            archive.write(path, path.name)
        path.unlink()


def districts(rows=4, columns=4):
    """With their true people. Those that are all sea are left out."""
    x, y = np.linspace(WEST, EAST, columns + 1), np.linspace(SOUTH, NORTH, rows + 1)
    shapes = shapely.box(*np.meshgrid(x[:-1], y[:-1]), *np.meshgrid(x[1:], y[1:])).ravel()
    fine = people(*centres(Affine(0.0005, 0, WEST, 0, 0.0005, SOUTH), np.arange(240), np.arange(320)))
    counts = fine.reshape(rows, 240 // rows, columns, -1).sum(axis=(1, 3)).round().ravel()
    codes = [f"0{6001 + number}" for number in range(len(shapes))]
    return gpd.GeoDataFrame({"code": codes, "people": counts}, geometry=shapes, crs=4326)[counts > 0]


def write_mirror(mirror):
    def cover(x, y):
        land = np.random.default_rng(0).choice([10, 30, 40], np.broadcast(x, y).shape)
        return np.where(is_water(x, y), 80, np.where(is_town(x, y), 50, land))

    for west, south in ((6, 42), (6, 45), (9, 45)):
        write_cover(mirror, west, south, cover, (WEST - 0.03, SOUTH - 0.03, EAST + 0.03, NORTH + 0.03))
    for west, south in ((8, 44), (8, 45), (9, 45)):
        write_heights(mirror, west, south, height)
    write_built_up(mirror, 4, 19, (690_000, 5_320_000, 750_000, 5_370_000), lambda x, y: 3000 * is_town(x, y))


def write_county(folder):
    zones, book = districts(), openpyxl.Workbook()
    zones[["code", "geometry"]].to_file(folder / "districts.gpkg")
    book.active.title = "About"
    book.active.append(["Made up for a test"])
    sheet = book.create_sheet("Table 1")
    rows = [[int(code), f"District {code}", count] for code, count in zip(zones.code, zones.people)]
    below = [[None, "Total", zones.people.sum()], [], ["Source: none"]]
    for row in [["Residents by district, 2021"], [], ["Code", "District", "Residents"], *rows[::-1], *below]:
        sheet.append(row)
    book.save(folder / "census.xlsx")
    write_mirror(folder / "mirror")


if __name__ == "__main__":
    write_county(Path(sys.argv[1]))
