"""The zones and their values, from polygons or from a coarse raster."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import shapely

from ..errors import InputError
from ..execution.digest import Digest, some_of
from ..execution.feedback import Feedback
from ..execution.workspace import Workspace
from ..geometry.cells import CoarseCells, Mesh, cell_centre
from ..geometry.grid import Grid
from ..geometry.shapes import Polygons
from ..inputs.coordinates import no_overlap
from ..inputs.features import Features
from ..inputs.joined import read_joined
from ..inputs.legend import Legend
from ..inputs.numbers import Holds
from ..inputs.quantity import Range, stated_ranges
from ..inputs.raster import Raster, extent
from ..inputs.stack import Stack
from ..inputs.times import TimeAxis
from ..job.shared import Disaggregation
from ..meaning import looks_like_a_key, looks_like_a_rate, looks_like_classes
from ..text import tr
from .bounds import Bounds
from .coarse import read_coarse
from .layout import Outline, choose_grid
from .partvalues import with_parts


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
    stated: tuple[tuple[Range, ...], ...] = ()  # for each field, the bounds that its file suggests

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
    def most_varied(self) -> int:
        """The step of a series in which the zones differ most."""
        known = (values[~np.isnan(values)] for values in self.values)
        return int(np.argmax([values.var() * values.size if values.size else -1 for values in known]))

    @cached_property
    def has_negatives(self) -> bool:
        return bool(self.in_any_field(lambda values: values < 0).any())

    def bounds(self, field: int) -> Bounds:
        """Of a field of means. Dated steps are judged together: a mild day may freeze if another does."""
        return self._bounds_of_all if self.time else Bounds.of([self.values[field]], self.stated[field])

    @cached_property
    def _bounds_of_all(self) -> Bounds:
        return Bounds.of(self.values, self.stated[0])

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

    def title(self, zone: int) -> str:
        """For a table: its name, if it has one."""
        name = self.source.name_of(self.rows[zone]) if isinstance(self.source, Features) else ""
        return name or self.label(zone)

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
    job: Disaggregation,
    covariates: list[Raster],
    others: list[Raster],
    workspace: Workspace,
    suit: Callable[[Outline], Disaggregation] | None,
) -> tuple[Zones, Grid]:
    """`suit` gives the job a grid that suits the zones."""
    feedback = workspace.feedback

    def grid_over(outline: Outline) -> Grid:
        return choose_grid(suit(outline) if suit else job, outline, covariates, others, feedback)

    if job.input:
        features = read_joined(job, job.input, feedback)
        polygons = features.polygons(feedback)
        grid = grid_over(Outline(features.name, features.crs, polygons))
        zones = _from_polygons(job, features, Polygons.of(polygons, features.crs, grid), feedback)
        if job.part_fields:
            zones = with_parts(zones, features, job.part_fields, feedback)
        if not zones.shapes.share_inside(grid).any():
            raise _off_the_grid(job, grid, no_overlap(features.name, features.crs, features.bounds))
        if not job.output_zones:  # only the audit needs the user's own geometry, which can be most of a run's memory
            zones = replace(zones, source=features.without_geometry())
    elif job.coarse:
        stack = Stack.open(job.coarse)
        grid = grid_over(Outline.of_raster(stack.rasters[0]))
        zones = _from_rasters(job, stack, grid, workspace)
    else:
        grid = choose_grid(job, None, covariates, others, feedback)
        whole = Polygons(np.array([shapely.box(0, 0, grid.width, grid.height)]))
        return Zones("", ("",), np.full((1, 1), np.nan), None, whole, None, np.zeros(1, int)), grid
    # Parts were checked against their total, and may have been scaled to it.
    given = replace(zones, fields=zones.fields[:1], values=zones.values[:1]) if job.part_fields else zones
    check_values(given, job.is_mean, feedback, tr("set QUANTITY to mean"))
    return zones, grid


def _off_the_grid(job: Disaggregation, grid: Grid, otherwise: InputError) -> InputError:
    return no_overlap(job.template.name, grid.crs, extent(grid)) if job.template else otherwise


def _from_polygons(job: Disaggregation, features: Features, shapes: Polygons, feedback: Feedback) -> Zones:
    holds = Holds.MEANS if job.is_mean else Holds.COUNTS
    values = np.array([features.numbers(field, feedback, holds) for field in job.field])
    variances = np.array([features.numbers(field, feedback, Holds.MARGINS) for field in job.variance_field])
    rows = np.lexsort(np.round([*values, shapely.area(shapes.polygons), *shapes.bounds], 4))
    sorted_variances = variances[:, rows] if job.variance_field else None
    time = TimeAxis.of_names(job.field) if len(job.field) > 1 else None
    stated = tuple(stated_ranges("%" * features.has_percentages(field), field) for field in job.field)
    return Zones(
        features.name,
        job.field,
        values[:, rows],
        sorted_variances,
        shapes.take(rows),
        features,
        rows,
        time,
        None,
        stated,
    )


def _from_rasters(job: Disaggregation, stack: Stack, grid: Grid, workspace: Workspace) -> Zones:
    raster, legend, coarse = stack.rasters[0], stack.legend, read_coarse(job, stack, grid, workspace)
    if not coarse or not (shapes := CoarseCells.of(coarse.cells, grid)).share_inside(grid).any():
        raise _off_the_grid(job, grid, no_overlap(stack.name, raster.grid.crs, extent(raster.grid)))
    fields = unique_names([raster.name] if len(coarse.values) == 1 else list(legend.fields))
    about = " ".join([legend.name, *(legend.attributes.get(key, "") for key in ("standard_name", "long_name"))])
    stated = tuple(stated_ranges(legend.units, f"{about} {label}", raster.valid_range) for label in legend.fields)
    rows = np.arange(coarse.cells.cells)
    return Zones(
        stack.name, fields, coarse.values, coarse.variances, shapes, coarse.cells, rows, legend.time, legend, stated
    )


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
    if not zones.are_cells:
        _check_meaning(field, known.tolist(), is_mean, feedback, as_mean)


def _check_meaning(field: str, known: list[float], is_mean: bool, feedback: Feedback, as_mean: str) -> None:
    if looks_like_a_key(field, known):
        message = tr(
            "'{field}' looks like an identifier, not a quantity: check that FIELD names the right field.",
            field=field,
        )
        feedback.warn(message)
    if not is_mean and looks_like_classes(field, known):
        message = tr(
            "'{field}' looks like class codes, but is split up as a count: check that FIELD names the right field. To "
            "move classes to other polygons, give them to a transfer as its categories.",
            field=field,
        )
        feedback.warn(message)
    if not is_mean and looks_like_a_rate(field, known):
        feedback.warn(
            tr(
                "'{field}' looks like a rate or percentage, but is split up as a count. If it is an "
                "average, {as_mean}.",
                as_mean=as_mean,
                field=field,
            )
        )
