"""The values of a coarse raster, or of the files of a series, under the grid."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ..errors import InputError
from ..execution.digest import some_of
from ..execution.feedback import Feedback
from ..execution.workspace import Workspace
from ..geometry.cells import Mesh, window_under
from ..geometry.grid import Grid, Window
from ..inputs.align import Aligned, Reading
from ..inputs.raster import Raster
from ..inputs.stack import Stack
from ..job.options import Layer
from ..job.shared import Disaggregation
from ..text import tr
from .resampled import Blocks, say_if_as_fine
from .stepvalues import StoredValues

MOST_COARSE_CELLS = 20_000_000
MOST_HELD_VALUES = 2**23  # 64 MB


@dataclass(frozen=True)
class Coarse:
    cells: Grid | Mesh
    values: np.ndarray  # bands × cells, perhaps as `StoredValues`
    variances: np.ndarray | None


def read_coarse(job: Disaggregation, stack: Stack, grid: Grid, workspace: Workspace) -> Coarse | None:
    """None if it lies beside the grid."""
    raster, feedback = stack.rasters[0], workspace.feedback
    if not (window := _window(raster, grid)):
        return None
    cells = raster.mesh or raster.grid.part(window)
    if cells.cells > MOST_COARSE_CELLS:
        message = tr(
            "Coarse raster '{name}' has {cells:,} cells here, and the limit is {most:,}: clip it into parts.",
            name=stack.name,
            cells=cells.cells,
            most=MOST_COARSE_CELLS,
        )
        raise InputError(message)
    _say_dates(stack, feedback)
    batches = _batches(stack, window, job.is_mean, feedback)
    values = _held(batches, len(stack.legend.fields) * cells.cells, workspace, "values")
    if not job.is_mean and cells.cells < raster.grid.cells:
        message = tr(
            "Only the cells of '{name}' under the grid were read: the others' counts are not on the map.",
            name=stack.name,
        )
        feedback.warn(message)
    if isinstance(cells, Grid):
        blocks = Blocks.find(values, cells)
        if blocks:
            blocks.say(stack.name, job.is_mean, feedback)
        elif job.has_layers:
            say_if_as_fine(stack.name, cells, grid, feedback)
        if blocks and job.is_mean:
            cells, batches = blocks.grid, (blocks.values(step)[None] for step in values)
            values = _held(batches, len(values) * cells.cells, workspace, "blocks")
    variances = _variances(job.variance_raster, stack, cells, feedback) if job.variance_raster else None
    return Coarse(cells, values, variances)


def _window(raster: Raster, grid: Grid) -> Window | None:
    whole = raster.grid.window
    if raster.mesh:
        return whole
    window = window_under(raster.grid, grid)
    if window is None or raster.grid.cells > 4 * window.height * window.width:
        return window
    # The audit then accounts for the cells beyond the grid too; but not for a last column that repeats the first.
    return whole._replace(width=min(whole.width, raster.grid.columns_per_turn or whole.width))


def _batches(stack: Stack, window: Window, is_mean: bool, feedback: Feedback) -> Iterator[np.ndarray]:
    """Bands × cells, a few bands at a time. What all files have to say is said once."""
    size = max(MOST_HELD_VALUES // (window.height * window.width), 1)
    for raster in stack.rasters:
        for first in range(0, len(raster.bands), size):
            some = replace(raster, layer=replace(raster.layer, name=stack.name), bands=raster.bands[first:][:size])
            values = some.read(window, np.float64)
            settled = some.settled(some.suspects(values, window), feedback, is_amount=not is_mean)
            yield (values if settled is some else settled.read(window, np.float64)).reshape(len(some.bands), -1)


def _held(batches: Iterator[np.ndarray], count: int, workspace: Workspace, name: str) -> np.ndarray:
    """The values of a long series are left in a scratch file."""
    first = next(batches)
    if first.size == count:
        return first
    if count <= MOST_HELD_VALUES:
        return np.concatenate([first, *batches])
    return cast(np.ndarray, StoredValues.write(workspace.scratch / name, itertools.chain([first], batches)))


def _say_dates(stack: Stack, feedback: Feedback) -> None:
    fields, time = stack.legend.fields, stack.legend.time
    if len(stack.rasters) > 1 and time:
        span = tr("The files are dated from {first} to {last}.", first=fields[0], last=fields[-1])
        if stack.dates_are_doubtful:
            feedback.warn(f"{span} {tr('If that misreads their names, put a date such as 2020-01-31 first in each.')}")
        else:
            feedback.info(span)
    elif len(stack.rasters) > 1:
        message = tr(
            "No dates tell the files '{name}' apart, so they are taken in the given order. To date them, put a date "
            "such as 2020-01-31 in each name.",
            name=stack.name,
        )
        feedback.warn(message)
    if time and (repeated := [a for a, b in itertools.pairwise(sorted(time.labels)) if a == b]):
        message = tr(
            "'{name}' has more than one step for {dates}. Each is mapped, and the later ones are numbered.",
            name=stack.name,
            dates=some_of(repeated),
        )
        feedback.warn(message)


def _variances(layer: Layer, stack: Stack, cells: Grid | Mesh, feedback: Feedback) -> np.ndarray:
    errors, steps = Raster.open(layer, may_curve=isinstance(cells, Mesh)), len(stack.legend.fields)
    if len(errors.bands) not in (1, steps):
        raise InputError(tr("VARIANCE_RASTER needs one band, or one for each band of '{name}'.", name=stack.name))
    if isinstance(cells, Grid):
        errors = errors.screened(feedback, window_under(errors.grid, cells))
        values = Aligned.of(errors, cells, Reading.MEAN).read(cells.window)
    elif errors.mesh and np.array_equal(errors.mesh.x, cells.x, equal_nan=True):
        values = errors.screened(feedback).read(errors.grid.window)
    else:
        raise InputError(tr("VARIANCE_RASTER needs the very cells of '{name}', which are curved.", name=stack.name))
    return np.broadcast_to(values.reshape(len(values), -1).astype(float), (steps, values[0].size))
