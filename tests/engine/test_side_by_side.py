"""Steps and fields on several workers, and trials in threads, give what one process gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from regions import CRS, QUICK, X0, Y0, block_sums, polygons, raster, smooth, squares

import finescale
from finescale import FinescaleError
from finescale.core import fields
from finescale.core.execution import executors, workspace
from finescale.core.execution.executors import Budget
from finescale.core.methods.auto import candidates

SIDE_BY_SIDE = "Mapping side by side"
two_cores = pytest.mark.skipif(executors.cores() < 2, reason="one core has no workers")


class Weather:
    """Seven steps of 8 × 8 coarse cells. The third is empty, and the fifth has a gap."""

    def __init__(self):
        random = np.random.default_rng(0)
        hills, green = smooth((40, 40), 3, random), np.array([smooth((40, 40), 2, random) for _ in range(7)])
        self.truth = 20 + np.arange(7)[:, None, None] - 2 * hills - green
        self.values = np.array([block_sums(step, 5) / 25 for step in self.truth])
        self.values += random.normal(0, 0.1, self.values.shape)
        self.values[2], self.values[4, :2, :3] = np.nan, np.nan
        self.coarse = raster("coarse.tif", self.values, 500)
        self.layers = {"covariates": [raster("hills.tif", hills)], "step_covariates": [raster("green.tif", green)]}


@pytest.fixture
def weather():
    return Weather()


@pytest.fixture
def eager(monkeypatch):
    """Workers are started however little they save."""
    for module in (workspace, fields):
        monkeypatch.setattr(module, "POOL_SECONDS", 0)


def run(method, name, on_event=lambda event: None, **settings):
    """The result, with its outputs in the folder `name`; and its stages and messages."""
    events = []
    Path(name).mkdir(exist_ok=True)
    settings = {key: f"{name}/{value}" if key.startswith("output") else value for key, value in settings.items()}
    result = finescale.run(method, listener=lambda event: (events.append(event), on_event(event)), **settings)
    return result, {event.get("stage") for event in events}, [e["message"] for e in events if "message" in e]


def assert_same(method, apart, outputs=("OUTPUT",), atol=0.0, **settings):
    settings |= {f"{name.lower()}": f"{name}.tif" for name in outputs}
    here, stages, said = run(method, "here", workers=1, **settings)
    there, other_stages, other_said = run(method, "there", **settings, **apart)
    assert SIDE_BY_SIDE in other_stages - stages
    for name in outputs:
        np.testing.assert_allclose(there.read(name), here.read(name), rtol=0, atol=atol, err_msg=f"{method} {name}")
    assert there.warnings == here.warnings and (atol or other_said == said)
    return here, there


@two_cores
def test_a_pool_gives_the_same_maps_tables_messages_and_model(weather, eager):
    layers = {"input_raster": weather.coarse, "covariates": weather.layers["covariates"]}
    settings = {"simulations": 2, "hexagon_size": 900, **layers}
    settings |= {"output_targets": "t.gpkg", "output_series": "t.csv", "output_model": "m.zip"}
    here, there = assert_same("auto", {}, ("OUTPUT", "OUTPUT_UNCERTAINTY", "OUTPUT_DRAWS"), **settings)
    assert Path("here/t.csv").read_text() == Path("there/t.csv").read_text()
    assert here.summary["fields"] == there.summary["fields"]
    np.testing.assert_allclose(block_sums(there.map[6], 5) / 25, weather.values[6], rtol=1e-6)
    assert np.isnan(there.map[2]).all()
    applied = finescale.applymodel(model="there/m.zip", **layers)
    np.testing.assert_allclose(applied.map, here.map, atol=1e-4)


def test_a_cluster_maps_the_steps_of_every_method_though_a_worker_is_killed(weather, cluster):
    killed, remote = [], {"scheduler": cluster.scheduler_address, "work_folder": "work"}

    def kill_one(event):
        if event.get("stage") == SIDE_BY_SIDE and not killed:
            killed.append(cluster.workers[0].pid)
            psutil.Process(killed[0]).kill()

    places = pd.DataFrame({"x": X0 + np.array([550, 2250, 3150]), "y": Y0 - np.array([1050, 350, 3350])})
    seen = {f"s{step}": values[[10, 3, 33], [5, 22, 31]] for step, values in enumerate(weather.truth)}
    places.assign(**seen).to_csv("points.csv", index=False)
    own = {
        "dissever": {"sensor_blur": 100},
        "atprk": {"points": {"path": "points.csv", "crs": CRS}, "point_field": list(seen)},
        "pycnophylactic": {"covariates": None, "step_covariates": None, "cell_size": 100},
    }
    for method in sorted(QUICK.keys() - {"cnn"}):
        settings = {"input_raster": weather.coarse, **weather.layers, **QUICK[method], **own.get(method, {})}
        settings = {name: value for name, value in settings.items() if value is not None}
        assert_same(method, remote | {"on_event": kill_one}, atol=1e-4, **settings)  # on disk, rates have 7 digits
    assert killed and not list(Path("work").iterdir())


@two_cores
def test_fields_of_polygons_keep_their_whole_numbers_and_finer_values(eager):
    counts = np.random.default_rng(1).poisson(30, (4, 24, 24))
    names, cover = list("abcd"), raster("x.tif", counts.mean(axis=0))
    zones, finer = (
        polygons(
            squares(24 // side, 24 // side, side), **{n: block_sums(c, side).ravel() for n, c in zip(names, counts)}
        )
        for side in (6, 3)
    )
    settings = {"input": zones, "field": names, "finer": finer[:16], "finer_field": names, "whole_numbers": True}
    _, there = assert_same("dissever", {}, covariates=[cover], **settings)
    np.testing.assert_array_equal([block_sums(band, 6) for band in there.map], [block_sums(c, 6) for c in counts])


@two_cores
def test_the_workers_of_a_large_studys_tiles_take_its_steps(weather, monkeypatch):
    monkeypatch.setattr(workspace, "SMALL_TILE_COUNT", 0)
    assert_same("dissever", {}, input_raster=weather.coarse, tile_size=16, memory_mb=8000, **weather.layers)


@two_cores
def test_a_workers_refusal_names_its_step_and_leaves_nothing(weather, eager):
    weather.values[6, 0, 0] = 99
    coarse, stages = raster("odd.tif", weather.values, 500), set()
    with pytest.raises(FinescaleError, match=r"Step 7: Zones .* lie outside the bounds \(one has 99\)"):
        settings = {"input_raster": coarse, "upper": 50, "cell_size": 100, "output": "map.tif"}
        run("arealweighting", "out", lambda event: stages.add(event.get("stage")), **settings)
    assert SIDE_BY_SIDE in stages and not list(Path("out").iterdir())


@two_cores
def test_what_workers_have_fitted_is_resumed_by_one_process(weather, eager, monkeypatch):
    settings = {"input_raster": weather.coarse, "work_folder": "work", "output": "map.tif", **weather.layers}
    whole, _, _ = run("laplacelm", "out", workers=1, **settings)
    expected = whole.map

    def stop(event):
        if event.get("stage") == "Building overviews":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("laplacelm", "out", stop, **settings)
    monkeypatch.setattr("finescale.core.methods.laplacelm.make_design", None)  # no step may be fitted again
    np.testing.assert_array_equal(run("laplacelm", "out", workers=1, **settings)[0].map, expected)


def test_a_quick_series_starts_no_workers(weather):
    _, stages, _ = run("arealweighting", "out", input_raster=weather.coarse, cell_size=100, output="map.tif")
    assert "Mapping" in stages and SIDE_BY_SIDE not in stages


@pytest.mark.parametrize(("memory_mb", "peak_mb", "engines"), [(16_000, 700, 8), (3300, 700, 3), (2000, 5000, 0)])
def test_only_as_many_workers_take_steps_as_memory_holds(monkeypatch, memory_mb, peak_mb, engines):
    monkeypatch.setattr(executors, "peak_mb", lambda: peak_mb)
    monkeypatch.setattr(executors, "held_mb", lambda: 1000)
    assert Budget(8, memory_mb).engines == engines


@two_cores
def test_trials_in_threads_give_the_map_of_one_thread(region, monkeypatch):
    monkeypatch.setattr(candidates, "THREADED_PIECES", 0)
    one, two = (finescale.auto(region.zones, "count", covariates=region.covariates, workers=n) for n in (1, 2))
    np.testing.assert_array_equal(two.map, one.map)
    assert two.summary["diagnostics"] == one.summary["diagnostics"] and two.warnings == one.warnings
