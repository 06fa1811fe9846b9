import subprocess
import sys

import numpy as np
import pytest
import torch
from conftest import ROOT
from regions import AS_PUBLISHED, QUICK, block_sums, raster, rmse, smooth
from scipy import ndimage

from finescale import disaggregate
from finescale.core.geometry.grid import Window
from finescale.core.job.methods import Cnn, Loss
from finescale.core.methods.cnn import model, network
from finescale.core.methods.cnn.patches import Plan
from finescale.core.models.terms import Line
from finescale.core.study.tile import Tile


def test_each_transform_and_its_inverse():
    patch = torch.tensor([[1, 2], [3, 4]])
    expected = [[1, 2, 3, 4], [1, 3, 2, 4], [2, 4, 1, 3], [3, 1, 4, 2], [2, 1, 4, 3], [3, 4, 1, 2], [4, 3, 2, 1]]
    assert [there(patch).ravel().tolist() for there, _ in network.TRANSFORMS] == expected
    wide = torch.arange(12).reshape(2, 2, 3)
    assert all(torch.equal(back(there(wide)), wide) for there, back in network.TRANSFORMS)


TARGET, PREDICTED, WEIGHT = (
    torch.tensor([[values]]) for values in ([1.0, 4.0, 9.0], [1.5, 1.0, 99.0], [1.0, 1.0, 0.0])
)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (Loss.MAE, 1.75),
        (Loss.RMSE, 4.625**0.5),
        (Loss.HUBER, (0.125 + 2.5) / 2),
        (Loss.POISSON, (0.5 - np.log(1.5) - 3 + 4 * np.log(4)) / 2),
    ],
)
def test_losses_by_hand_without_the_masked_cell(kind, expected):
    assert network.cellwise(kind, TARGET, PREDICTED, WEIGHT, 1.0).item() == pytest.approx(expected)


def test_total_loss_by_hand():
    assert network.homogeneity(TARGET, WEIGHT).item() == pytest.approx(1 / 2.5)
    job = Cnn(equivariance_weight=2, homogeneity_weight=10)
    total = network.total_loss(job, Loss.MAE, TARGET, TARGET + 2, TARGET - 1, WEIGHT)
    assert total.item() == pytest.approx(0.5 + 2 * 3 + 10 / 2.5)


def test_learns_a_rule_about_neighbours_that_a_per_cell_learner_cannot():
    random = np.random.default_rng(0)
    x = random.random((96, 96)) < 0.02 + 0.2 * (smooth((96, 96), 4, random) > 0.5)
    truth = 1 + 10 * ndimage.uniform_filter(x.astype(float), 3)
    layers = {"zones": raster("c.tif", block_sums(truth, 4) / 16, 400), "covariates": raster("x.tif", x)}
    layers |= AS_PUBLISHED
    ours = disaggregate(method="cnn", iterations=4, patch_size=16, patches=320, **layers).map
    assert rmse(ours, truth) < 0.85 * rmse(disaggregate(method="dissever", learner="forest", **layers).map, truth)


def test_windows_leave_no_seam_and_seeds_matter(region, monkeypatch):
    settings = {
        "zones": region.zones,
        "field": "count",
        **region.settings("cnn"),
        "iterations": 1,
        "output_uncertainty": "u.tif",
    }
    whole = disaggregate(**settings)
    sd, lower, upper = whole.read("OUTPUT_UNCERTAINTY")
    assert sd.mean() > 0 and (lower <= whole.map * 1.00001).all() and (whole.map <= upper * 1.00001).all()
    assert rmse(disaggregate(seed=1, **settings).map, whole.map) > 1e-4
    monkeypatch.setattr(model, "WINDOW", 25)
    np.testing.assert_allclose(disaggregate(**settings).map, whole.map, rtol=1e-5)


PAPER = {
    "loss": "huber",
    "standardize": False,
    "depth": 4,
    "stop_rule": "highest_deviation",
    "homogeneity_weight": 1e4,
    "equivariance_weight": 1,
    "learning_rate": 0.001,
    "smooth_balance": False,
    **AS_PUBLISHED,
}


def test_papers_settings_improve_on_their_start(monkeypatch):
    monkeypatch.setattr(network, "MOST_THREADS", 1)
    x = smooth((64, 64), 1.5, np.random.default_rng(0))
    truth = 1000 * np.exp(0.6 * x)
    even = np.kron(block_sums(truth, 4) / 16, np.ones((4, 4)))
    layers = {"zones": raster("c.tif", block_sums(truth, 4), 400), "covariates": raster("x.tif", x), "start": "areal"}
    result = disaggregate(method="cnn", quantity="count", iterations=2, patches=64, patch_size=16, **layers, **PAPER)
    assert rmse(result.map, truth) < 0.5 * rmse(even, truth)


def test_papers_settings_on_a_grid_smaller_than_a_patch():
    x = np.arange(64.0).reshape(8, 8)
    result = disaggregate(
        raster("c.tif", block_sums(x, 4), 400),
        method="cnn",
        quantity="count",
        covariates=raster("x.tif", x),
        **{**QUICK["cnn"], **PAPER},
    )
    facts = result.summary["diagnostics"]
    assert facts["kept"] == [max(facts["iterations"], key=lambda row: row["sd"])["iteration"]]
    np.testing.assert_allclose(block_sums(result.map, 4), block_sums(x, 4), rtol=1e-6)


def test_patches_are_drawn_where_the_count_is():
    first = np.zeros(1, int)
    cells = Tile(Window(0, 0, 1, 4), first, first, np.arange(4), np.ones(4), (np.array([0.0, 0, 1, 3]),))
    columns = Plan(1, 40_000, 0.8).places(cells, Line(0, 0.0, 1.0), np.random.default_rng(0))[:, 1]
    np.testing.assert_allclose(np.bincount(columns) / 40_000, [0.05, 0.05, 0.25, 0.65], atol=0.01)


def test_what_workers_load_needs_no_pytorch():
    script = f"""
import runpy, sys
runpy.run_path({str(ROOT / "launch.py")!r})
from finescale.core.methods.cnn import canvas, model, passes
print("torch" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_without_pytorch_only_the_cnn_is_refused(region):
    script = f"""
import runpy, sys
class NoTorch:
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, NoTorch())
runpy.run_path({str(ROOT / "launch.py")!r})
import finescale
layers = dict(zones={str(region.coarse_files["mean"])!r}, covariates={str(region.covariates[0])!r})
print(finescale.disaggregate(method="dissever", **layers).map.shape)
finescale.disaggregate(method="cnn", **layers)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "(48, 60)" and "with the extra 'cnn'" in done.stderr.splitlines()[-1]
