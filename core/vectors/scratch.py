"""A vector layer's bands as a raster."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path

from ..execution.workspace import Workspace
from ..inputs.legend import Legend
from ..inputs.raster import MEASURED, Raster
from ..job.options import Layer
from ..rasters.formats import create_output
from ..text import tr
from .burn import Burn


def as_raster(burn: Burn, stem: str, workspace: Workspace, share: float) -> Raster:
    """The file lies where workers see it and a resumed run finds it. It goes by the name of the user's layer."""
    path, feedback = workspace.kept / f"{stem}.tif", workspace.feedback

    with feedback.stage(tr("Measuring '{name}'", name=burn.stream.name), share):
        workspace.checkpoints.step(partial(write_bands, burn, path, burn.is_weight, workspace))
    # A GeoTIFF may spell the CRS another way, and then its cells would not count as the grid's own.
    return replace(Raster.open(Layer(str(path), burn.stream.name, crs=burn.grid.crs)), grid=burn.grid)


def write_bands(burn: Burn, path: Path, per_cell: bool, workspace: Workspace) -> None:
    blocks = (burn.sums if per_cell else burn.densities)(workspace.scratch, workspace.feedback)
    with create_output(path, burn.grid, Legend(tuple(burn.labels)), {MEASURED: "yes"}) as writer:
        for block, planes in blocks:
            writer.write(block, 0, planes)
