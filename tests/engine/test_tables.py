"""The user's table comes back whole, and a field or layer that is probably the wrong one is named."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import shapely
from regions import CRS, box, polygons, raster, squares

from finescale import disaggregate
from finescale.core.job import make_job
from finescale.core.outputs.tables import write_table
from finescale.core.report.command import command

ZONE = polygons([box(0, 0, 4, 1)], v=[100])
PARTS = [box(0, 0, 1, 1), box(1, 0, 4, 1)]


def areal(zones, field="v", **settings):
    return disaggregate(zones, field, "arealweighting", **{"cell_size": 100} | settings)


@pytest.mark.parametrize("name", ["out.gpkg", "out.shp", "out.csv", "out.fgb", "out.geojson"])
def test_targets_keep_their_key(name):
    polygons(PARTS, geoid=[2, 36008]).to_file("t.gpkg", FID="geoid")
    areal(ZONE, targets="t.gpkg", output_targets=name)
    table = pyogrio.read_dataframe(name, fid_as_index=True)
    keys = table.index if name == "out.gpkg" else table["geoid"]
    assert dict(zip(map(int, keys), map(float, table["v"]))) == pytest.approx({2: 25, 36008: 75})


def test_targets_keep_their_ids_and_fields_of_every_type():
    own = {"name": "a", "NAME": "b", "geometry": "c", "zip": "007", "day": "2020-01-02", "list": [1, 2], "open": True}
    features = [
        {"type": "Feature", "id": number, "properties": properties, "geometry": shapely.geometry.mapping(shape)}
        for number, properties, shape in zip((7, 90), (own, {}), polygons(PARTS).to_crs(4326).geometry)
    ]
    Path("t.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    areal(ZONE, targets="t.geojson", output_targets="out.gpkg")
    table, info = pyogrio.read_dataframe("out.gpkg", fid_as_index=True), pyogrio.read_info("out.gpkg")
    assert list(table.index) == [7, 90]
    assert table.loc[7, ["name", "NAME_", "geometry_", "zip", "list"]].tolist() == ["a", "b", "c", "007", "[1, 2]"]
    types = dict(zip(info["fields"], info["dtypes"]))
    assert (types["day"], types["open"]) == ("datetime64[D]", "bool")


def test_geoparquet():
    polygons(PARTS, v=[1, 9], code=pd.array([2**60 + 1, None], "Int64")).to_parquet("z.parquet")
    np.testing.assert_allclose(areal("z.parquet", output_zones="a.csv").map, [[1, 3, 3, 3]])
    assert str(2**60 + 1) in Path("a.csv").read_text()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_topojson(encoding):
    shape = {"type": "Polygon", "arcs": [[0]], "id": "01", "properties": {"v": 8}}
    topology = {
        "type": "Topology",
        "transform": {"scale": [0.5, 0.5], "translate": [10, 0]},
        "arcs": [[[0, 0], [4, 0], [0, 1], [-4, 0], [0, -1]]],
        "objects": {"zones": {"type": "GeometryCollection", "geometries": [shape]}},
    }
    Path("z.topojson").write_text(json.dumps(topology), encoding=encoding)
    result = areal("z.topojson", cell_size=0.5)
    assert result.map.tolist() == [[2, 2, 2, 2]] and result.audit["id"][0] == "01"


@pytest.mark.parametrize(
    ("field", "values", "warned"),
    [
        ("GEOID", 36001 + 977 * np.arange(12), True),
        ("n", np.arange(1, 13), True),
        ("n", 36001 + 2 * np.arange(12), True),
        ("paid", 36001 + 977 * np.arange(12), False),
        ("covid", np.arange(12) ** 2, False),
    ],
)
def test_identifier_as_the_value(field, values, warned):
    assert (
        any("identifier" in w for w in areal(polygons(squares(1, 12, 1), **{field: values}), field).warnings) == warned
    )


@pytest.mark.parametrize("role", ["weights", "covariates"])
@pytest.mark.parametrize(
    ("draw", "warned"),
    [
        (lambda random: random.choice([10, 20, 50, 80], (40, 40), p=[0.6, 0.2, 0.15, 0.05]), True),
        (lambda random: random.integers(1, 6, (40, 40)), True),
        (lambda random: random.poisson(0.2, (40, 40)), False),
        (lambda random: random.poisson(4, (40, 40)), False),
    ],
    ids=["land cover", "classes from 1", "bus stops", "houses"],
)
def test_class_codes_are_told_from_counts(role, draw, warned):
    layer = raster("x.tif", draw(np.random.default_rng(0)))
    result = areal(polygons(squares(2, 2, 20), v=[5, 9, 7, 9]), **{role: layer})
    assert any("class codes" in warning for warning in result.warnings) == warned


@pytest.mark.skipif(os.name == "nt", reason="the command is for a POSIX shell")
def test_command_repeats_a_run_with_a_layers_nodata_and_crs():
    ZONE.to_file("z.gpkg")
    weights = {"path": raster("it's $HOME.tif", [[1, 3, 77, 1]], crs="EPSG:32633"), "crs": CRS, "nodata": [[1, 77, 77]]}
    job = make_job("arealweighting", {"input": "z.gpkg", "field": "v", "weights": weights, "output": "map.tif"})
    subprocess.run(["sh", "-c", command(job)], check=True)
    with rasterio.open("map.tif") as file:
        np.testing.assert_allclose(file.read(1), [[20, 60, 0, 20]])


@pytest.mark.parametrize("name", ["t.gpkg", "t.shp", "t.geojson", "t.xlsx"])
def test_table_without_geometry(name):
    write_table(pd.DataFrame({"zone": ["01001", "=x"], "share": [0.25, 0.75]}), Path(name))
    assert pyogrio.read_dataframe(name)[["zone", "share"]].to_numpy().tolist() == [["01001", 0.25], ["=x", 0.75]]


def test_command_is_quoted_for_cmd_on_windows(monkeypatch):
    monkeypatch.setattr("finescale.core.report.command.IS_WINDOWS", True)
    job = make_job("arealweighting", {"input": "z.gpkg", "field": "men & women in %"})
    assert ' ^\n  "--FIELD=men & women in "^%""' in command(job)
