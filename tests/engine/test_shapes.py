"""Features that come as 3-D surfaces or as rows of a table, and the names that a shapefile cuts."""

import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import geopandas
import numpy as np
import pyogrio.raw
import pytest
import shapely
from published import warned
from test_slivers import row
from test_transfer import received, transfer
from test_vectors import UTM, X, Y

import finescale

TIN, POLYHEDRON, MULTIPOLYGON = (1016, 1017), (1015, 1003), (1006, 1003)
pytestmark = pytest.mark.filterwarnings("ignore:Registering non-standard")


def house(x, kind):
    """Well-known binary of a floor, a wall and a higher roof over 10 × 10 m, in triangles."""
    corners = np.array([[a, b, z] for z in (0, 9) for a, b in ((0, 0), (10, 0), (10, 10), (0, 10))], "<f8")
    rings = [(0, 2, 1), (0, 3, 2), (0, 1, 5), (4, 5, 6), (4, 6, 7)]
    faces = (struct.pack("<BIII", 1, kind[1], 1, 4) + (corners[[*r, r[0]]] + [X + x, Y, 0]).tobytes() for r in rings)
    return struct.pack("<BII", 1, kind[0], len(rings)) + b"".join(faces)


def houses(path, kind, **options):
    flat = shapely.force_3d(shapely.box(X + 100, Y, X + 110, Y + 10), 9).wkb
    shapes = np.array([flat, house(1100, kind), house(1200, kind)], object)
    pyogrio.raw.write(path, shapes, [np.arange(3)], ["n"], geometry_type="Unknown", crs=UTM, **options)
    return path


def declared():
    with closing(sqlite3.connect(houses("houses.gpkg", TIN, layer="solids"))) as file, file:
        file.execute("UPDATE gpkg_geometry_columns SET geometry_type_name = 'TIN', z = 1")
    return "houses.gpkg"


@pytest.mark.parametrize(
    "make",
    [
        lambda: houses("houses.shp", TIN, layer_options={"SHPT": "MULTIPATCH"}),
        lambda: houses("houses.gpkg", POLYHEDRON),
        lambda: houses("houses.gpkg", MULTIPOLYGON),
        declared,
    ],
)
def test_buildings_in_3d_count_by_their_footprint(make):
    path, zone = make(), row(0, 2000, pop=[90])
    assert received(zone, targets=row(0, 1000, 2000), weights=path) == pytest.approx([30, 60])
    assert received(zone, targets=path, keep_totals=True) == pytest.approx([30, 30, 30])
    assert finescale.arealweighting(zone, "pop", weights=path, cell_size=1000).map == pytest.approx(
        np.array([[30, 60]])
    )


HOMES = [(15.001, 45.1, 1), (15.012, 45.1, 3), (15.015, 45.1, 5)]
SQUARE = "POLYGON (({x} {y}, {x} 45.1001, {x}1 45.1001, {x} {y}))"


def degrees(*borders, **columns):
    return geopandas.GeoDataFrame(columns, geometry=shapely.box(borders[:-1], 45, borders[1:], 45.2), crs=4326)


@pytest.mark.parametrize(
    ("name", "header", "line"),
    [
        ("homes.csv", "latitude,longitude,n", "{y},{x},{n}"),
        ("homes.csv", "\ufeffLon;Lat;n", "{x};{y};{n}"),
        ("homes.tsv", "n\tX\tY", "{n}\t{x}\t{y}"),
        ("homes.csv", "stop_lat,stop_lon,n", "{y},{x},{n}"),
        ("homes.txt", "Homes in 2020\n\nn|lon|lat", "{n}|+0{x}|{y}N"),
        ("homes.csv", "n,shape", "{n},SRID=4326;POINT ({x} {y})"),
        ("homes.csv", "n,WKT", "{n},POINT ({x} {y})"),
        ("homes.csv", "latitude,longitude,n,geometry", f'0,0,{{n}},"{SQUARE}"'),
    ],
)
def test_a_table_of_points_or_shapes(name, header, line):
    lines = [line.format(x=x, y=y, n=n) for x, y, n in HOMES]
    text = "\n".join([header, *lines]) + "\n"
    Path(name).write_text(text.replace(".", ",") if ";" in header else text, encoding="utf-8")
    zone, halves = degrees(15, 15.02, pop=[90]), degrees(15, 15.01, 15.02)
    assert received(zone, targets=halves, weights=name) == pytest.approx([30, 60], 1e-3)
    assert received(zone, targets=halves, weights=name, weight_field="n") == pytest.approx([10, 80])
    assert received(zone, targets=name, keep_totals=True) == pytest.approx([30, 30, 30], 1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,people\na,3\n", "no columns that place its rows .it has name, people"),
        ("lat,lon\n45.1,15\n45.1,15°30'\n", "Line 3: Column 'lon' of 'homes' holds '15°30''"),
        ("x,y\n500000,5000000\n", "no CRS"),
    ],
)
def test_a_table_that_cannot_be_placed_says_why(text, message):
    Path("homes.csv").write_text(text)
    with pytest.raises(finescale.FinescaleError, match=message):
        received(row(0, 2000, pop=[90]), targets=row(0, 2000), weights="homes.csv")


def test_a_table_in_a_code_page():
    Path("homes.csv").write_text("name,lat,lon,n\nÉvora,45.1,15.001,1\nBeja,45.1,15.012,2\n", encoding="cp1252")
    zone = degrees(15, 15.02, pop=[90])
    got = received(zone, targets=degrees(15, 15.01, 15.02), weights="homes.csv", weight_field="n")
    assert (
        got == pytest.approx([30, 60]) and transfer(zone, field="pop", targets="homes.csv").targets.name[0] == "Évora"
    )


def test_names_that_a_shapefile_cuts_are_listed():
    result = finescale.transfer(
        row(0, 2000, population=[90]), "population", targets=row(0, 2000), output_targets="t.shp"
    )
    assert warned(result, "in 't.shp': 'population_covered' → 'populati_1'") and result.targets["populati_1"][0] == 1
    assert not transfer(row(0, 2000, population=[90]), field="population", targets=row(0, 1000, 2000)).warnings
