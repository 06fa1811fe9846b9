"""The zones and their values, from polygons or from a coarse raster."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import cast

import numpy as np
import shapely

from ..errors import InputError
from ..execution.digest import Digest, some_of
from ..execution.feedback import Feedback
from ..execution.workspace import Workspace
from ..geometry.cells import CoarseCells, Mesh, cell_centre, window_under
from ..geometry.grid import Grid, Window
from ..geometry.shapes import Polygons
from ..inputs.align import Aligned, Reading
from ..inputs.coordinates import no_overlap
from ..inputs.features import Features
from ..inputs.legend import Legend
from ..inputs.raster import Raster, extent
from ..inputs.times import TimeAxis
from ..job.options import Layer
from ..job.shared import Disaggregation
from ..text import tr
from .layout import Outline, choose_grid
from .mistakes import looks_like_a_key, looks_like_a_rate
from .partvalues import with_parts
from .stepvalues import StoredValues

MOST_COARSE_CELLS = 20_000_000
MOST_HELD_VALUES = 2**23  # 64 MB


@dataclass(frozen=True)
class Zones:
    """Polygons are held in an order of their own, so that shuffled rows give the very same map."""

    name: str
    fields: tuple[str, ...]
    values: np.ndarray  # fields × zones; NaN is unknown. Take one field at a time: it may be `StoredValues`
    variances: np.ndarray | None
    shapes: Polygons | CoarseCells
    source: Features | Grid | Mesh | None  # None: no zones were given, and one unknown zone spans the grid
    rows: np.ndarray  # each zone's row in the source
    time: TimeAxis | None = None  # of the fields
    legend: Legend | None = None  # what a coarse raster says of its quantity

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def unknown(self) -> np.ndarray:
        """The zones without a value in any field."""
        return ~self.in_any_field(lambda values: ~np.isnan(values))

    def in_any_field(self, test: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """For each zone. Field by field, because a long series is not held in memory."""
        return reduce(np.logical_or, map(test, self.values), np.zeros(len(self), bool))

    @cached_property
    def empty(self) -> np.ndarray:
        """The steps of a series that have no value at all."""
        return np.array([self.is_series and np.isnan(values).all() for values in self.values])

    @cached_property
    def has_negatives(self) -> bool:
        return bool(self.in_any_field(lambda values: values < 0).any())

    @property
    def is_series(self) -> bool:
        """Whether the fields are steps of one thing: the bands of a raster, or fields that are named by dates."""
        return len(self.fields) > 1 and self.source is not None and (self.are_cells or self.time is not None)

    @property
    def are_cells(self) -> bool:
        """Whether the zones come from a coarse raster."""
        return isinstance(self.shapes, CoarseCells)

    def label(self, zone: int) -> str:
        if isinstance(self.source, (Grid, Mesh)):
            x, y = cell_centre(self.source, zone)
            return f"({x:.8g}, {y:.8g})"
        return self.source.label(self.rows[zone]) if self.source else ""

    def listed(self, which: np.ndarray) -> str:
        return some_of([self.label(zone) for zone in np.flatnonzero(which)[:4]])

    def warn(self, which: np.ndarray, what: str, advice: str, feedback: Feedback) -> None:
        if which.any():
            message = tr(
                "{count:,} of the zones of '{name}' ({zones}): {what}. {advice}",
                count=which.sum(),
                name=self.name,
                zones=self.listed(which),
                what=what,
                advice=advice,
            )
            feedback.warn(message)


def read_zones(
    job: Disaggregation, covariates: list[Raster], others: list[Raster], workspace: Workspace
) -> tuple[Zones, Grid]:
    feedback = workspace.feedback
    if job.input:
        features = Features.read(job.input)
        polygons = features.polygons(feedback)
        grid = choose_grid(job, Outline(features.name, features.crs, polygons), covariates, others, feedback)
        zones = _from_polygons(job, features, Polygons.of(polygons, features.crs, grid), feedback)
        if job.part_fields:
            zones = with_parts(zones, features, job.part_fields, feedback)
        if not zones.shapes.share_inside(grid).any():
            raise _off_the_grid(job, grid, no_overlap(features.name, features.crs, features.bounds))
        if not job.output_zones:  # only the audit needs the user's own geometry, which can be most of a run's memory
            zones = replace(zones, source=features.without_geometry())
    elif job.input_raster:
        raster = Raster.open(job.input_raster, may_curve=True)
        grid = choose_grid(job, Outline.of_raster(raster), covariates, others, feedback)
        zones = _from_raster(job, raster, grid, workspace)
    else:
        grid = choose_grid(job, None, covariates, others, feedback)
        whole = Polygons(np.array([shapely.box(0, 0, grid.width, grid.height)]))
        return Zones("", ("",), np.full((1, 1), np.nan), None, whole, None, np.zeros(1, int)), grid
    check_values(zones, job.is_mean, feedback, tr("set QUANTITY to mean"))
    return zones, grid


def _off_the_grid(job: Disaggregation, grid: Grid, otherwise: InputError) -> InputError:
    return no_overlap(job.template.name, grid.crs, extent(grid)) if job.template else otherwise


def _from_polygons(job: Disaggregation, features: Features, shapes: Polygons, feedback: Feedback) -> Zones:
    values = np.array([features.numbers(field, feedback, not job.is_mean) for field in job.field])
    variances = np.array([features.numbers(field, feedback) for field in job.variance_field])
    rows = np.lexsort(np.round([*values, shapely.area(shapes.polygons), *shapes.bounds], 4))
    sorted_variances = variances[:, rows] if job.variance_field else None
    time = TimeAxis.of_names(job.field) if len(job.field) > 1 else None
    return Zones(features.name, job.field, values[:, rows], sorted_variances, shapes.take(rows), features, rows, time)


def _coarse_window(job: Disaggregation, raster: Raster, grid: Grid) -> Window:
    whole = raster.grid.window
    if raster.mesh:
        return whole
    window = window_under(raster.grid, grid)
    if window is None:
        raise _off_the_grid(job, grid, no_overlap(raster.name, raster.grid.crs, extent(raster.grid)))
    if raster.grid.cells > 4 * window.height * window.width:
        return window
    # The audit then accounts for the cells beyond the grid too; but not for a last column that repeats the first.
    return whole._replace(width=min(whole.width, raster.grid.columns_per_turn or whole.width))


def _read_values(raster: Raster, window: Window, is_mean: bool, workspace: Workspace) -> np.ndarray:
    """Bands × cells. Those of a long series are left in a scratch file."""

    def read(bands: tuple[int, ...]) -> np.ndarray:
        some = replace(raster, bands=bands)
        values = some.read(window, np.float64)
        settled = some.settled(some.suspects(values, window), workspace.feedback, is_amount=not is_mean)
        return (values if settled is some else settled.read(window, np.float64)).reshape(len(bands), -1)

    size = max(MOST_HELD_VALUES // (window.height * window.width), 1)
    if len(raster.bands) <= size:
        return read(raster.bands)
    batches = (read(raster.bands[first : first + size]) for first in range(0, len(raster.bands), size))
    return cast(np.ndarray, StoredValues.write(workspace.scratch / "values", batches))


def _from_raster(job: Disaggregation, raster: Raster, grid: Grid, workspace: Workspace) -> Zones:
    window, feedback = _coarse_window(job, raster, grid), workspace.feedback
    coarse = raster.mesh or raster.grid.part(window)
    if coarse.cells > MOST_COARSE_CELLS:
        message = tr(
            "Coarse raster '{name}' has {cells:,} cells here, and the limit is {most:,}: clip it into parts.",
            name=raster.name,
            cells=coarse.cells,
            most=MOST_COARSE_CELLS,
        )
        raise InputError(message)
    values = _read_values(raster, window, job.is_mean, workspace)
    if not job.is_mean and coarse.cells < raster.grid.cells:
        feedback.warn(
            tr(
                "Only the cells of '{name}' under the grid were read: the others' counts are not on the map.",
                name=raster.name,
            )
        )
    variances = _variances(job.variance_raster, raster, window, feedback) if job.variance_raster else None
    legend = raster.legend
    fields = unique_names([raster.name] if len(values) == 1 else list(legend.fields))
    shapes = CoarseCells.of(coarse, grid)
    if not shapes.share_inside(grid).any():
        raise _off_the_grid(job, grid, no_overlap(raster.name, raster.grid.crs, extent(raster.grid)))
    return Zones(raster.name, fields, values, variances, shapes, coarse, np.arange(coarse.cells), legend.time, legend)


def _variances(layer: Layer, raster: Raster, window: Window, feedback: Feedback) -> np.ndarray:
    errors = Raster.open(layer, may_curve=raster.mesh is not None)
    if len(errors.bands) not in (1, len(raster.bands)):
        raise InputError(tr("VARIANCE_RASTER needs one band, or one for each band of '{name}'.", name=raster.name))
    if not raster.mesh:
        coarse = raster.grid.part(window)
        errors = errors.screened(feedback, window_under(errors.grid, coarse))
        values = Aligned.of(errors, coarse, Reading.MEAN).read(coarse.window)
    elif errors.mesh and np.array_equal(errors.mesh.x, raster.mesh.x, equal_nan=True):
        values = errors.screened(feedback).read(window)
    else:
        raise InputError(tr("VARIANCE_RASTER needs the very cells of '{name}', which are curved.", name=raster.name))
    return np.broadcast_to(values.reshape(len(values), -1).astype(float), (len(raster.bands), values[0].size))


def unique_names(names: list[str]) -> tuple[str, ...]:
    unique: dict[str, None] = {}
    for name in names:
        numbered = (f"{name} ({number})" if number > 1 else name for number in range(1, len(names) + 2))
        unique[next(candidate for candidate in numbered if candidate not in unique)] = None
    return tuple(unique)


def check_values(zones: Zones, is_mean: bool, feedback: Feedback, as_mean: str) -> None:
    """`as_mean` tells how to have a field taken as an average."""
    if not zones.is_series or zones.empty.all():
        for index in range(len(zones.fields)):
            _check_field(zones, index, is_mean, feedback, as_mean)
        return
    digest = Digest(feedback)
    for index in np.flatnonzero(~zones.empty).tolist():
        with digest.step(zones.fields[index]):
            _check_field(zones, index, is_mean, feedback, as_mean)
    digest.say(len(zones.fields))
    if empty := [field for field, is_empty in zip(zones.fields, zones.empty) if is_empty]:
        message = tr(
            "'{name}' has no values in {count:,} of its {total:,} steps ({steps}). Their bands are empty.",
            name=zones.name,
            count=len(empty),
            total=len(zones.fields),
            steps=some_of(empty),
        )
        feedback.warn(message)


def _check_field(zones: Zones, index: int, is_mean: bool, feedback: Feedback, as_mean: str) -> None:
    field, values = zones.fields[index], zones.values[index]
    known = values[~np.isnan(values)]
    if not known.size:
        raise InputError(
            tr("'{field}' of '{name}' has no values: check the field or the join.", field=field, name=zones.name)
        )
    if not zones.are_cells and known.size < values.size:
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
    if not is_mean and (known < 0).any():
        message = tr(
            "'{field}' is a negative count in zones {zones}. If that is a code for a missing value, set it to NULL.",
            field=field,
            zones=zones.listed(values < 0),
        )
        feedback.warn(message)
    if not zones.are_cells and looks_like_a_key(field, known):
        message = tr(
            "'{field}' looks like an identifier, not a quantity: check that FIELD names the right field.",
            field=field,
        )
        feedback.warn(message)
    if not zones.are_cells and not is_mean and looks_like_a_rate(field, known):
        feedback.warn(
            tr(
                "'{field}' looks like a rate or percentage, but is split up as a count. If it is an "
                "average, {as_mean}.",
                as_mean=as_mean,
                field=field,
            )
        )
