"""A coarse raster that was already resampled to finer cells. Left so, each of those would be a zone of its own."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..execution.feedback import Feedback
from ..geometry.grid import Grid
from ..text import tr

LEAST_BORDERS = 3  # in each direction; fewer are evenly spaced by chance
AS_FINE = 1.5  # a coarse cell with fewer of the map's cells than this has nothing to share out


@dataclass(frozen=True)
class Blocks:
    """The cells that a raster had before each was repeated, as the nearest-neighbour rule does."""

    grid: Grid
    size: tuple[float, float]  # in the raster's rows and columns
    firsts: tuple[np.ndarray, np.ndarray]  # the raster's row or column at which each block starts
    shape: tuple[int, int]  # of the raster

    @classmethod
    def find(cls, values: np.ndarray, cells: Grid) -> Blocks | None:
        changes = np.zeros(cells.height - 1, bool), np.zeros(cells.width - 1, bool)
        for step in values:
            plane = step.reshape(cells.height, cells.width)
            for changed, lines in zip(changes, (plane, plane.T)):
                changed |= (np.abs(np.diff(lines, axis=0)) > 0).any(axis=1)
                if (changed[1:] & changed[:-1]).any():
                    return None
        lines = [_lattice(np.flatnonzero(changed) + 1, len(changed) + 1) for changed in changes]
        if not lines[0] or not lines[1]:
            return None
        (top, height, rows), (left, width, columns) = lines[0], lines[1]
        a, b, _, d, e, _ = cells.coefficients
        x, y = (float(value) for value in cells.to_world(np.array(left), np.array(top)))
        grid = Grid(cells.crs, (a * width, b * height, x, d * width, e * height, y), len(rows), len(columns))
        return cls(grid, (height, width), (rows, columns), (cells.height, cells.width))

    def values(self, step: np.ndarray) -> np.ndarray:
        """Of the blocks, also of those that were clipped."""
        rows, columns = self.firsts
        return np.fmax.reduceat(np.fmax.reduceat(step.reshape(self.shape), rows), columns, axis=1).ravel()

    def say(self, name: str, is_mean: bool, feedback: Feedback) -> None:
        found = tr(
            "'{name}' repeats each value over {rows:.3g} × {columns:.3g} cells, so it seems to have been resampled.",
            name=name,
            rows=self.size[0],
            columns=self.size[1],
        )
        if is_mean:
            feedback.warn(f"{found} {tr('Each such block was taken as one coarse cell.')}")
        else:
            feedback.warn(f"{found} {tr('Each cell was taken to hold a count of its own: give the original raster.')}")


def _lattice(borders: np.ndarray, length: int) -> tuple[float, float, np.ndarray] | None:
    """The start and the step of even lines that round to these borders, and the first cell after each line."""
    if len(borders) < LEAST_BORDERS:
        return None
    gaps = np.diff(borders)
    numbers = np.r_[0, np.cumsum(np.round(gaps / gaps[gaps <= gaps.min() + 1].mean()))].astype(int)
    step, start = np.polyfit(numbers, borders, 1).round(6)
    if np.abs(start + step * numbers - borders).max() > 0.75 or len(borders) < (numbers[-1] + 1) / 2:
        return None
    before = math.ceil((start - 0.5) / step)
    firsts = np.round(start + step * np.arange(-before, (length - 0.5 - start) / step)).astype(int)
    firsts[numbers + before] = borders
    return float(start - before * step), float(step), np.r_[0, firsts[1:].clip(max=length - 1)]


def say_if_as_fine(name: str, cells: Grid, grid: Grid, feedback: Feedback) -> None:
    """A smooth resampling leaves no blocks to find."""
    coarse, fine = (math.prod(own.spacing()) for own in (cells, grid))
    if coarse < AS_FINE * fine:
        message = tr(
            "The cells of '{name}' ({size:.3g} m) are hardly larger than the map's, so the covariates can add no "
            "detail. If it was resampled, give the original, or average it to the cells that it had.",
            name=name,
            size=math.sqrt(coarse),
        )
        feedback.warn(message)
