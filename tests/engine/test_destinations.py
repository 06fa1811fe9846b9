"""Outputs take their place together or not at all, no finished result is lost, and a refusal has its cause."""

import errno
import os
import re
from pathlib import Path

import geopandas as gpd
import pytest
import rasterio
from regions import box, polygons

from finescale import FinescaleError, disaggregate
from finescale.core.disk import explain


def spread(**settings):
    return disaggregate(polygons([box(0, 0, 2, 1)], v=[8]), "v", "arealweighting", cell_size=100, **settings)


def contents(folder):
    return {path.name: path.read_text() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.parametrize("blocked", ["map.tif", "audit.shp", "audit.dbf", "map.tif.aux.xml"])
def test_one_blocked_file_replaces_none_and_keeps_the_result(blocked):
    Path("out").mkdir()
    earlier = dict.fromkeys({"map.tif", "map.tif.ovr", "audit.shp", "audit.dbf"} - {blocked}, "earlier")
    for name, text in earlier.items():
        Path("out", name).write_text(text)

    def block(event):
        if event.get("stage") == "Writing the map":
            Path("out", blocked).mkdir(exist_ok=True)

    with pytest.raises(FinescaleError, match=f"{blocked}.*No output was replaced") as failure:
        spread(output="out/map.tif", output_zones="out/audit.shp", listener=block)
    assert contents("out") == earlier and not list(Path("out").glob(".*"))
    kept = {Path(path).name: path for path in re.findall("'(.*?)'", str(failure.value).partition("kept as")[2])}
    with rasterio.open(kept["map.tif"]) as file:
        assert file.read(1).tolist() == [[4, 4]]
    assert len(gpd.read_file(kept["audit.shp"])) == 1


def test_fault_halfway_through_the_renaming_is_undone(monkeypatch):
    earlier, replace = {"map.tif": "earlier", "audit.gpkg": "earlier"}, os.replace
    for name, text in earlier.items():
        Path(name).write_text(text)

    def failing(source, target):
        if Path(source).name == "audit.gpkg" and Path(source).parent.name.startswith(".finescale"):
            raise OSError(errno.EIO, "Input/output error", source)
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(FinescaleError, match="No output was replaced"):
        spread(output="map.tif", output_zones="audit.gpkg")
    assert contents(".") == earlier
    assert sorted(path.name for path in Path().glob("finescale-result-*/*")) == ["audit.gpkg", "map.tif"]


def test_files_that_describe_the_old_output_go_with_it():
    for name in ("map.tif", "map.tif.ovr", "map.tif.aux.xml", "map.qml", "audit.shp", "audit.qix"):
        Path(name).write_text("earlier")
    spread(output="map.tif", output_zones="audit.shp")
    assert {name for name in os.listdir() if Path(name).read_bytes() == b"earlier"} == {"map.qml"}


def test_name_that_the_disk_refuses_stops_the_run_before_it_starts():
    events = []
    with pytest.raises(FinescaleError, match="Cannot write OUTPUT. .* too long"):
        spread(output="m" * 300 + ".tif", listener=events.append)
    assert not any(event.get("stage") for event in events) and os.listdir() == []


@pytest.mark.parametrize(
    "number, words",
    [
        (errno.ENOSPC, "make room on that disk"),
        (errno.EDQUOT, "make room on that disk"),
        (errno.EACCES, "check its rights"),
        (errno.EROFS, "check its rights"),
        (errno.ENOENT, "cannot be found"),
        (errno.EBUSY, "remove its layer from QGIS"),
        (errno.EFBIG, "larger than a file may be"),
        (errno.ENAMETOOLONG, "too long"),
        (errno.EMFILE, "Too many files"),
        (errno.ENOMEM, "out of memory"),
        (errno.EIO, "check that file and its disk"),
    ],
)
def test_only_a_full_disk_asks_for_room(number, words):
    message = explain(OSError(number, os.strerror(number), "map.tif"))
    assert words in message and ("make room" in message) == ("make room" in words)
