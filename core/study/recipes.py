"""How a model's covariates and weights were made from vector layers, and making them again from other layers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..errors import InputError
from ..execution.codec import storable
from ..geometry.grid import Grid
from ..inputs.raster import Raster
from ..job.options import Layer
from ..job.shared import Disaggregation, WeightKind
from ..job.tools import ApplyModel
from ..opendata.sources import open_names
from ..text import tr
from ..vectors.bands import VectorCovariate
from ..vectors.burn import Burn
from ..vectors.stream import Stream, is_vector
from .sources import band_names, layer_names, open_covariates, open_weights
from .zones import unique_names


@storable("recipe")
@dataclass(frozen=True)
class Recipe:
    layer: str  # its name
    dimensions: tuple[int, ...]  # of its geometries
    field: str | None = None
    is_factor: bool = False  # whether the field multiplies the size
    class_field: str | None = None
    classes: tuple[str, ...] = ()
    farthest: float | None = None
    bands: tuple[str, ...] = ()  # their names in the model

    def applied_to(self, layer: Layer) -> Layer:
        """The layer may name its own fields, since another year's file often spells them differently."""
        field = self.field and (layer.field or self.field)
        class_field = self.class_field and (layer.class_field or self.class_field)
        return replace(layer, field=field, class_field=class_field, classes=self.classes, farthest=self.farthest)

    def check(self, stream: Stream) -> None:
        if stream.dimensions != self.dimensions and (self.is_factor or not self.field):
            kinds = tr("points"), tr("lines"), tr("polygons")
            message = tr(
                "The model was fitted on the {fitted} of '{layer}', but '{name}' holds {given}: choose a layer of the "
                "same kind.",
                fitted=", ".join(kinds[dimension] for dimension in self.dimensions),
                layer=self.layer,
                name=stream.name,
                given=", ".join(kinds[dimension] for dimension in stream.dimensions),
            )
            raise InputError(message)


def recipes_of(job: Disaggregation, grid: Grid) -> tuple[tuple[Recipe, ...], Recipe | None]:
    """Of the vector covariates, and of the weights."""
    sources = open_covariates(job.covariates)
    names, recipes = iter(layer_names(sources, ())[0]), []
    for source in sources:
        bands = tuple(next(names) for _ in source.labels)
        if isinstance(source, VectorCovariate):
            layer = source.stream.layer
            classes = tuple(dict.fromkeys(band.of_class for band in source.bands if band.of_class))
            plain = Recipe(layer.name, source.stream.dimensions, layer.field, class_field=layer.class_field)
            recipes.append(replace(plain, classes=classes, farthest=Burn.of(source, grid).farthest, bands=bands))
    weights = open_weights(job.weights, job.weight_field) if job.weights else None
    if not isinstance(weights, Stream):
        return tuple(recipes), None
    is_factor = job.weight_kind == WeightKind.FACTOR
    return tuple(recipes), Recipe(weights.name, weights.dimensions, weights.layer.field, is_factor)


def with_weight_recipe(job: ApplyModel, recipe: Recipe) -> ApplyModel:
    """The model's rate is per unit of these weights, so they must be measured in the same way."""
    if not job.weights or not is_vector(job.weights):
        return job
    recipe.check(Stream.open(job.weights))
    field = job.weight_field or job.weights.field
    if field and not recipe.field:
        message = tr("The model was fitted on '{name}' without a weight field: clear WEIGHT_FIELD.", name=recipe.layer)
        raise InputError(message)
    return replace(job, weight_field=field or recipe.field, weight_kind=WeightKind(recipe.is_factor))


def with_recipes(job: ApplyModel, recipes: Sequence[Recipe]) -> ApplyModel:
    """Each vector covariate with its recipe. One that is given once serves all the recipes of its name."""
    given, class_names = _given_names(job)
    layers, names = [], []
    for number, (layer, own) in enumerate(zip(job.covariates, given)):
        mine = [recipe for recipe in recipes if [recipe.layer] == own and is_vector(layer)]
        if given.count(own) > 1:
            mine = mine[given[:number].count(own) :][:1]
        made = [recipe.applied_to(layer) for recipe in mine] or [layer]
        layers += made
        names += own * len(made)
    return replace(job, covariates=tuple(layers), covariate_names=job.covariate_names and ";".join(names + class_names))


def model_names(job: ApplyModel, recipes: Sequence[Recipe]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """What the model calls each band and each class raster of a job that has its recipes."""
    given, class_names = _given_names(job)
    left, names = list(recipes), []
    for source, own in zip(open_covariates(job.covariates), given):
        if isinstance(source, Raster):
            names += own
        elif recipe := next((recipe for recipe in left if recipe.layer == own[0]), None):
            left.remove(recipe)
            recipe.check(source.stream)
            names += recipe.bands if len(recipe.bands) == len(source.labels) else band_names(source)
        else:
            names += [f"{own[0]}: {label}" for label in source.labels]
    bands, classes = open_names(job.open_data)
    names += bands
    unique = unique_names(names + class_names + classes)
    return unique[: len(names)], unique[len(names) :]


def _given_names(job: ApplyModel) -> tuple[list[list[str]], list[str]]:
    """For each covariate the names of its bands, or a vector layer's one name; and those of the class rasters."""
    own = [[layer.name] if is_vector(layer) else band_names(Raster.open(layer)) for layer in job.covariates]
    if not job.covariate_names:
        return own, [layer.name for layer in job.categorical]
    names = [name.strip() for name in job.covariate_names.split(";")]
    if len(names) != (count := sum(map(len, own)) + len(job.categorical)):
        raise InputError(
            tr("COVARIATE_NAMES needs {count} names: one for each band, vector layer and class raster.", count=count)
        )
    rest = iter(names)
    return [[next(rest) for _ in bands] for bands in own], list(rest)
