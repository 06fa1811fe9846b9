"""The zones and their values, from polygons or from a coarse raster."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import shapely

from ..errors import InputError
from ..execution.feedback import Feedback
from ..job.shared import Disaggregation
from ..text import tr
from .align import Aligned, Reading
from .coordinates import no_overlap
from .features import Features
from .grid import Grid
from .layout import Outline, choose_grid
from .numbers import read_numbers
from .raster import Raster, extent
from .shapes import CoarseCells, Polygons, to_cells, window_under

MOST_COARSE_CELLS = 20_000_000
_RATE_NAME = re.compile(r"(^|[^a-z])(rate|ratio|pct|perc|percent\w*|share|dens\w*|mean|avg|median|per)($|[^a-z])|%")


@dataclass(frozen=True)
class Zones:
    """Polygons are held in an order of their own, so that shuffled rows give the very same map."""

    name: str
    fields: tuple[str, ...]
    values: np.ndarray  # fields × zones; NaN is unknown
    variances: np.ndarray | None
    shapes: Polygons | CoarseCells
    source: Features | Grid | None  # None: no zones were given, and one unknown zone spans the grid
    rows: np.ndarray  # each zone's row in the source

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def unknown(self) -> np.ndarray:
        """The zones without a value in any field."""
        return np.isnan(self.values).all(axis=0)

    def label(self, zone: int) -> str:
        if isinstance(self.source, Grid):
            x, y = self.source.to_world(*(np.array(divmod(zone, self.source.width)[::-1]) + 0.5))
            return f"({x:.8g}, {y:.8g})"
        return self.source.label(self.rows[zone]) if self.source else ""

    def listed(self, which: np.ndarray) -> str:
        found = np.flatnonzero(which)
        return ", ".join(self.label(zone) for zone in found[:3]) + (", …" if len(found) > 3 else "")


def read_zones(
    job: Disaggregation, covariates: list[Raster], others: list[Raster], feedback: Feedback
) -> tuple[Zones, Grid]:
    if job.input:
        features = Features.read(job.input)
        polygons = features.polygons(feedback)
        grid = choose_grid(job, Outline.of_polygons(features.name, features.crs, polygons), covariates, others)
        zones = _from_polygons(job, features, to_cells(polygons, features.crs, grid), feedback)
        if not zones.shapes.share_inside(grid).any():
            raise _off_the_grid(job, grid, no_overlap(features.name, features.crs, features.bounds))
        if not job.output_zones:  # only the audit needs the user's own geometry, which can be most of a run's memory
            zones = replace(zones, source=features.without_geometry())
    elif job.input_raster:
        raster = Raster.open(job.input_raster)
        grid = choose_grid(job, Outline.of_raster(raster), covariates, others)
        zones = _from_raster(job, raster, grid, feedback)
    else:
        grid = choose_grid(job, None, covariates, others)
        whole = Polygons(np.array([shapely.box(0, 0, grid.width, grid.height)]))
        return Zones("", ("",), np.full((1, 1), np.nan), None, whole, None, np.zeros(1, int)), grid
    _check_values(zones, job, feedback)
    return zones, grid


def _off_the_grid(job: Disaggregation, grid: Grid, otherwise: InputError) -> InputError:
    return no_overlap(job.template.name, grid.crs, extent(grid)) if job.template else otherwise


def _from_polygons(job: Disaggregation, features: Features, polygons: np.ndarray, feedback: Feedback) -> Zones:
    values = np.array([features.numbers(field, feedback) for field in job.field])
    variances = np.array([features.numbers(field, feedback) for field in job.variance_field])
    rows = np.lexsort(np.round([*values, shapely.area(polygons), *shapely.bounds(polygons).T], 4))
    sorted_variances = variances[:, rows] if job.variance_field else None
    return Zones(features.name, job.field, values[:, rows], sorted_variances, Polygons(polygons[rows]), features, rows)


def _from_raster(job: Disaggregation, raster: Raster, grid: Grid, feedback: Feedback) -> Zones:
    window = window_under(raster.grid, grid)
    if window is None:
        raise _off_the_grid(job, grid, no_overlap(raster.name, raster.grid.crs, extent(raster.grid)))
    if raster.grid.cells <= 4 * window.height * window.width and window.overlap(raster.grid.window) == window:
        window = raster.grid.window  # the audit then accounts for the cells beyond the grid too
    coarse = raster.grid.part(window)
    if coarse.cells > MOST_COARSE_CELLS:
        message = tr(
            "Coarse raster '{name}' has {cells:,} cells here, and the limit is {most:,}: clip it into parts.",
            name=raster.name,
            cells=coarse.cells,
            most=MOST_COARSE_CELLS,
        )
        raise InputError(message)
    values = raster.read(window, np.float64)
    if codes := raster.untagged_codes(values):
        feedback.warn(untagged_warning(raster.name, codes))
        values = replace(raster, untagged=codes).read(window, np.float64)
    if not job.is_mean:
        values = read_numbers(values, raster.name, raster.labels[0], feedback)
        if coarse.cells < raster.grid.cells:
            feedback.warn(
                tr(
                    "Only the cells of '{name}' under the grid were read: the others' counts are not on the map.",
                    name=raster.name,
                )
            )
    variances = None
    if job.variance_raster:
        errors = Aligned.of(Raster.open(job.variance_raster), coarse, Reading.MEAN)
        if len(errors.raster.bands) not in (1, len(values)):
            raise InputError(tr("VARIANCE_RASTER needs one band, or one for each band of '{name}'.", name=raster.name))
        variances = np.broadcast_to(errors.read(coarse.window), values.shape).reshape(len(values), -1).astype(float)
    fields = unique_names([raster.name] if len(values) == 1 else list(raster.labels))
    shapes = CoarseCells.of(coarse, grid)
    if not shapes.share_inside(grid).any():
        raise _off_the_grid(job, grid, no_overlap(raster.name, raster.grid.crs, extent(raster.grid)))
    return Zones(
        raster.name, fields, values.reshape(len(values), -1), variances, shapes, coarse, np.arange(coarse.cells)
    )


def untagged_warning(name: str, codes: tuple[float, ...]) -> str:
    return tr(
        "Raster '{name}' holds {code:.10g} without declaring it as nodata; it was read as nodata.",
        name=name,
        code=codes[0],
    )


def unique_names(names: list[str]) -> tuple[str, ...]:
    unique: list[str] = []
    for name in names:
        numbered = (f"{name} ({number})" if number > 1 else name for number in range(1, len(names) + 2))
        unique.append(next(candidate for candidate in numbered if candidate not in unique))
    return tuple(unique)


def _check_values(zones: Zones, job: Disaggregation, feedback: Feedback) -> None:
    for index, (field, values) in enumerate(zip(zones.fields, zones.values)):
        known = values[~np.isnan(values)]
        if not known.size:
            raise InputError(
                tr("'{field}' of '{name}' has no values: check the field or the join.", field=field, name=zones.name)
            )
        if job.input and known.size < values.size:
            message = tr(
                "'{field}' has no value in {count:,} zones ({zones}). They count as unknown, not as zero.",
                field=field,
                count=values.size - known.size,
                zones=zones.listed(np.isnan(values)),
            )
            feedback.warn(message)
        if zones.variances is not None and (bad := ~(zones.variances[index] >= 0) & ~np.isnan(values)).any():
            message = tr(
                "Zones {zones} of '{name}' have a missing or negative variance: give each zero or more.",
                zones=zones.listed(bad),
                name=zones.name,
            )
            raise InputError(message)
        if not job.is_mean and (known < 0).any():
            message = tr(
                "'{field}' is a negative count in zones {zones}. If that is a code for a missing value, set it to "
                "NULL.",
                field=field,
                zones=zones.listed(values < 0),
            )
            feedback.warn(message)
        fractional = (known % 1 != 0).mean() > 0.5 and known.min() >= 0 and known.max() <= 100
        if job.input and not job.is_mean and (fractional or _RATE_NAME.search(field.lower())):
            feedback.warn(
                tr(
                    "'{field}' looks like a rate or percentage, but is split up as a count. If it is an "
                    "average, set QUANTITY to mean.",
                    field=field,
                )
            )
