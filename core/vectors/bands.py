"""Which bands a vector layer gives, and their names. Saved models hold these names: never change them."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

from ..execution.feedback import Feedback
from ..job.shared import WeightKind
from ..text import tr
from .attributes import find_classes
from .parts import LINES, POINTS, POLYGONS
from .stream import Stream

SIZES = {POINTS: "count", LINES: "length", POLYGONS: "area"}
DISTANCE = "distance"


class Measure(Enum):
    SIZE = "size"  # the count of points, the length of lines or the area of polygons
    SCALED = "scaled"  # the size times a field
    NUMBER = "number"  # each feature is one, shared among its cells by size
    AMOUNT = "amount"  # each feature is its field, shared in the same way


@dataclass(frozen=True)
class Band:
    label: str
    measure: Measure
    dimension: int | None  # of the features that count; None for all
    of_class: str | None = None

    @property
    def by_size(self) -> bool:
        return self.measure in (Measure.SIZE, Measure.SCALED)


@dataclass(frozen=True)
class VectorCovariate:
    stream: Stream
    bands: tuple[Band, ...]
    has_distance: bool  # to the nearest feature, as a last band

    @classmethod
    def of(cls, stream: Stream, has_distance: bool = True) -> VectorCovariate:
        layer = stream.layer
        if layer.field:
            bands = [Band(stream.field(layer.field), Measure.AMOUNT, None)]
        else:
            bands = [Band(SIZES[dimension], Measure.SIZE, dimension) for dimension in stream.dimensions]
        if layer.class_field:
            classes = layer.classes or find_classes(stream, layer.class_field)
            bands = [Band(f"{b.label} of {name}", b.measure, b.dimension, name) for b in bands for name in classes]
        elif not layer.field and POLYGONS in stream.dimensions:
            bands.append(Band("number", Measure.NUMBER, POLYGONS))
        return cls(stream, tuple(bands), has_distance)

    @property
    def name(self) -> str:
        return self.stream.name

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(band.label for band in self.bands) + (DISTANCE,) * self.has_distance


def weight_band(stream: Stream, kind: WeightKind, feedback: Feedback) -> Band:
    if stream.layer.field and kind == WeightKind.AMOUNT:
        return Band(stream.layer.field, Measure.AMOUNT, None)
    dimension = stream.dimensions[-1]
    if len(stream.dimensions) > 1:
        message = tr(
            "Layer '{name}' mixes kinds of geometry, and only its {kind} were used as weights: filter it, or give each "
            "feature an amount in WEIGHT_FIELD.",
            name=stream.name,
            kind=tr("polygons") if dimension == POLYGONS else tr("lines"),
        )
        feedback.warn(message)
    return Band(SIZES[dimension], Measure.SCALED if stream.layer.field else Measure.SIZE, dimension)
