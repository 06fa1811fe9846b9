"""How a job declares its parameters. Dialogs, job files, checks and the reference are all made from this."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, ClassVar, TypeVar

COPIES_FOLDER = "finescale-job-"  # begins the name of the folder into which QGIS copies layers for the engine


class Kind(Enum):
    POLYGONS = auto()
    POINTS = auto()
    FEATURES = auto()  # polygons or points
    RASTER = auto()
    RASTERS = auto()
    RASTER_OR_POLYGONS = auto()
    VECTOR = auto()  # points, lines or polygons
    LAYER = auto()  # those, or a raster
    LAYERS = auto()
    SHEET = auto()  # a table, with or without geometry
    FIELD = auto()
    FIELDS = auto()
    CHOICE = auto()
    CHOICES = auto()
    BOOLEAN = auto()
    INTEGER = auto()
    NUMBER = auto()
    TEXT = auto()
    CRS = auto()
    EXTENT = auto()
    TABLE = auto()
    FILE = auto()
    FOLDER = auto()
    OUTPUT_RASTER = auto()
    OUTPUT_VECTOR = auto()
    OUTPUT_FILE = auto()
    OUTPUT_FOLDER = auto()

    @property
    def is_output(self) -> bool:
        return self.name.startswith("OUTPUT")


@dataclass(frozen=True)
class Layer:
    """A layer as a file, with what the user set in QGIS, which wins over what the file says."""

    path: str  # anything that GDAL or OGR opens
    name: str = ""
    layer: str | None = None  # of a vector file or a workbook that holds several
    crs: str | None = None
    encoding: str | None = None
    nodata: tuple[tuple[int, float, float], ...] = ()  # further nodata ranges: band, lowest, highest
    ignore_file_nodata: bool = False
    # Of a vector covariate:
    field: str | None = None  # each feature's amount
    class_field: str | None = None  # gives a band for each class
    classes: tuple[str, ...] = ()  # those that get a band; by default all
    farthest: float | None = None  # metres at which the distance to the nearest feature is capped
    literal_scale: bool = False  # of a raster: take its scale as GDAL does, even where the producer means another


@dataclass(frozen=True)
class Option:
    name: str
    kind: Kind
    label: str
    help: str
    default: Any = None
    advanced: bool = False
    required: bool = False
    minimum: float | None = None
    maximum: float | None = None
    parent: str | None = None  # the layer that holds a field
    choices: dict[IntEnum, str] = dataclasses.field(default_factory=dict)  # member and label, in position order
    columns: tuple[str, ...] = ()  # of a table
    extension: str = ""  # of a file
    is_table: bool = False  # of a vector output without geometry


def option(kind: Kind, label: str, help: str, default: Any = None, **details: Any) -> Any:
    """A dataclass field that carries its `Option`; the parameter's name is the field's, in capitals."""
    return dataclasses.field(default=default, metadata={"option": Option("", kind, label, help, default, **details)})


J = TypeVar("J", bound="Job")


@dataclass(frozen=True)
class Job:
    """One run of one algorithm."""

    algorithm: ClassVar[str]
    title: ClassVar[str]
    unused: ClassVar[tuple[str, ...]] = ()  # inherited parameters that this algorithm does not take
    figures: ClassVar[dict[str, str]] = {}  # the numbers that a run returns, and their labels

    @classmethod
    def options(cls) -> list[Option]:
        return [
            dataclasses.replace(field.metadata["option"], name=field.name.upper())
            for field in dataclasses.fields(cls)
            if field.name.upper() not in cls.unused
        ]

    def values_of(self, option: Option) -> tuple[Any, ...]:
        """Whether it takes one or several."""
        value = getattr(self, option.name.lower())
        return value if isinstance(value, tuple) else () if value is None else (value,)

    def layers_of(self, *options: Option) -> list[Layer]:
        """By default, of all options."""
        values = (value for option in options or self.options() for value in self.values_of(option))
        return [value for value in values if isinstance(value, Layer)]

    @property
    def zone_fields(self) -> tuple[str, ...]:
        """The fields of INPUT that the run takes values or names from."""
        options = (option for option in self.options() if option.parent == "INPUT" and option.name != "ZONE_KEY")
        names = (name for option in options for name in self.values_of(option) if name)
        return tuple(dict.fromkeys(names))

    def settled(self) -> Job:
        """With the parameters that only spell others for a dialog put in their place."""
        return self

    def check(self) -> None:
        """Raise `InputError` for a mistake that shows without opening a file."""

    def as_job(self, other: type[J], **changes: Any) -> J:
        """A job of another algorithm with the parameters that both inherit from a common base."""
        base = next(cls for cls in type(self).__mro__ if issubclass(other, cls))
        shared = {field.name: getattr(self, field.name) for field in dataclasses.fields(base)}
        return other(**{**shared, **changes})
