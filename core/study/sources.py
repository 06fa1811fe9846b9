"""The job's layers, opened as sources: each gives values for any window of the grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from ..errors import InputError
from ..execution.workspace import Workspace
from ..geometry.grid import Grid
from ..inputs.raster import Raster, is_raster
from ..job.methods import SelfTraining
from ..job.options import Layer
from ..job.shared import Disaggregation
from ..opendata.sources import Order, open_names
from ..text import tr
from ..vectors.bands import VectorCovariate, weight_band
from ..vectors.burn import Burn
from ..vectors.scratch import as_raster
from ..vectors.stream import Stream, is_vector
from .opened import open_rasters
from .resolution import with_suited_grid
from .steps import StepLayer, step_layer
from .zones import Zones, read_zones, unique_names


@dataclass(frozen=True)
class Sources:
    covariates: list[Raster]
    categorical: list[Raster]
    weights: Raster | None
    mask: Raster | None
    exclude: Raster | None
    start: Raster | None
    names: tuple[str, ...]  # of the covariates' bands
    class_names: tuple[str, ...]
    steps: tuple[StepLayer, ...]
    order: Order | None  # of the open layers, which come last


def read_inputs(
    job: Disaggregation, workspace: Workspace, order: Order | None, suits_zones: bool
) -> tuple[Zones, Grid, Sources]:
    """Vector layers are measured and open layers fetched here, and are rasters from then on.

    The last two arguments are for a saved model, as in `Wanted`.
    """
    feedback = workspace.feedback
    covariates = open_covariates(job.covariates)
    categorical = [one_band(layer) for layer in job.categorical]
    weights = open_weights(job.weights, job.weight_field) if job.weights else None
    mask, exclude = (one_band(layer) if layer and is_raster(layer) else None for layer in (job.mask, job.exclude))
    start = one_band(job.start_raster) if isinstance(job, SelfTraining) and job.start_raster else None
    stepped = [Raster.open(layer) for layer in job.step_covariates]

    rasters = [source for source in covariates if isinstance(source, Raster)] + categorical + stepped
    others = [weights] if isinstance(weights, Raster) else []
    streams = [source.stream for source in covariates if isinstance(source, VectorCovariate)]
    streams += [weights] if isinstance(weights, Stream) else []
    may_suit = not (job.template or job.cell_size) and (suits_zones or streams)
    suit = partial(with_suited_grid, job, streams, rasters or others, feedback) if may_suit else None
    zones, grid = read_zones(job, rasters, others, workspace, suit)
    if job.open_data and not order:
        order = Order.of(job.open_data, job.open_data_year, grid.cell_side)
    fetched, fetched_classes = open_rasters(order, zones, grid, workspace) if order else ([], [])

    names, class_names = layer_names(covariates, job.categorical, job.open_data)
    taken = [*names, *class_names]
    step_names = unique_names(taken + [raster.name for raster in stepped])[len(taken) :]
    steps = tuple(step_layer(name, raster, zones, grid, workspace) for name, raster in zip(step_names, stepped))

    share = 0.5 / max(len(streams), 1)
    measured = [
        source if isinstance(source, Raster) else as_raster(Burn.of(source, grid), f"covariate-{n}", workspace, share)
        for n, source in enumerate(covariates)
    ]
    if isinstance(weights, Stream):
        burn = Burn(weights, grid, (weight_band(weights, job.weight_kind, feedback),), is_weight=True)
        weights = as_raster(burn, "weights", workspace, share)
    measured, categorical = measured + fetched, categorical + fetched_classes
    return zones, grid, Sources(measured, categorical, weights, mask, exclude, start, names, class_names, steps, order)


def open_covariates(layers: Sequence[Layer]) -> list[Raster | VectorCovariate]:
    """A vector layer that is listed again, for another field, does not give its distance again."""
    opened: list[Raster | VectorCovariate] = []
    for number, layer in enumerate(layers):
        if is_vector(layer):
            is_first = (layer.path, layer.layer) not in [(other.path, other.layer) for other in layers[:number]]
            opened.append(VectorCovariate.of(Stream.open(layer), has_distance=is_first))
        else:
            opened.append(Raster.open(layer))
            _refuse_fields(layer)
    return opened


def open_weights(layer: Layer, field: str | None) -> Raster | Stream:
    layer = replace(layer, field=field or layer.field)
    if is_vector(layer):
        return Stream.open(layer)
    raster = one_band(layer)
    _refuse_fields(layer)
    return raster


def band_names(source: Raster | VectorCovariate) -> list[str]:
    if isinstance(source, Raster) and len(source.bands) == 1:
        return [source.name]
    return [f"{source.name}: {label}" for label in source.labels]


def layer_names(
    covariates: Sequence[Raster | VectorCovariate], categorical: Sequence[Layer], open_data: Sequence[int] = ()
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the covariates and of the class rasters; no two are the same."""
    bands, classes = open_names(open_data)
    names = [name for source in covariates for name in band_names(source)] + bands
    unique = unique_names(names + [layer.name for layer in categorical] + classes)
    return unique[: len(names)], unique[len(names) :]


def one_band(layer: Layer) -> Raster:
    raster = Raster.open(layer)
    if len(raster.bands) > 1:
        message = tr(
            "Raster '{name}' has {count} bands where one is needed: extract the band that you mean.",
            name=layer.name,
            count=len(raster.bands),
        )
        raise InputError(message)
    return raster


def _refuse_fields(layer: Layer) -> None:
    if field := layer.field or layer.class_field:
        message = tr(
            "'{name}' is a raster, so it has no field '{field}': leave the field out.", name=layer.name, field=field
        )
        raise InputError(message)
