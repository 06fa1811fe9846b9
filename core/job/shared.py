"""The parameters and outputs that the disaggregation methods share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

from ..errors import InputError
from ..text import tr
from .joined import DecimalMark, check_table, decimal_mark_option, table_key_option, table_option, zone_key_option
from .opendata import OpenLayer, open_data_option, year_option
from .options import Job, Kind, Layer, option
from .parts import check_parts


class Quantity(IntEnum):
    AUTO = 0
    COUNT = 1
    MEAN = 2


class CellRule(IntEnum):
    FRACTIONS = 0
    CENTRE = 1


class WeightKind(IntEnum):
    AMOUNT = 0
    FACTOR = 1


WEIGHT_KINDS = {
    WeightKind.AMOUNT: tr("The amount of the whole feature (people of a block)"),
    WeightKind.FACTOR: tr("A factor on its size (floors, lanes)"),
}
QUANTITIES = {Quantity.AUTO: tr("Automatic"), Quantity.COUNT: tr("Count (a sum)"), Quantity.MEAN: tr("Mean")}
CELL_RULES = {CellRule.FRACTIONS: tr("Exact fractions"), CellRule.CENTRE: tr("Cell centre")}
LEARNING = ("REACH", "BY_CONTRASTS", "STEP_COVARIATES")
VARIANCES = ("VARIANCE_FIELD", "VARIANCE_RASTER")


# fmt: off
def weight_field_option(advanced: bool = True) -> Any:
    return option(
        Kind.FIELD, tr("Weight field"), tr("A number on each feature of the weights, such as its people or floors."),
        parent="WEIGHTS", advanced=advanced)


def weight_kind_option(advanced: bool = True) -> Any:
    return option(
        Kind.CHOICE, tr("The weight field is"),
        tr("An amount is shared among the feature's parts by their size. A factor multiplies the size."),
        WeightKind.AMOUNT, choices=WEIGHT_KINDS, advanced=advanced)


def selected_only_option() -> Any:
    return option(
        Kind.BOOLEAN, tr("Only the selected features of covariates and weights"),
        tr("In QGIS, a vector layer with a selection gives only that. Layers without one give all their features."),
        False, advanced=True)


def exclude_option() -> Any:
    return option(
        Kind.RASTER_OR_POLYGONS, tr("Places to leave empty"),
        tr("Polygons that hold nothing, such as lakes and parks; or a raster, whose cells other than zero and nodata "
           "do."), advanced=True)


def hexagon_size_option(advanced: bool) -> Any:
    return option(
        Kind.NUMBER, tr("Hexagons instead of targets (m)"),
        tr("Make hexagons with this many metres between opposite sides, whatever the zones' CRS."), minimum=0,
        advanced=advanced)


def h3_resolution_option() -> Any:
    return option(
        Kind.INTEGER, tr("H3 cells instead of targets (resolution)"),
        tr("Make the cells of the H3 index, which is in their column h3. They are about 2.4 km across at resolution 7, "
           "900 m at 8 and 350 m at 9."), minimum=0, maximum=15, advanced=True)


def learn_from_targets_option() -> Any:
    return option(
        Kind.BOOLEAN, tr("Learn from the targets' sizes"),
        tr("Wards and tracts are drawn around people, so a small one is dense. Counts follow that as far as the zones "
           "bear it out. Regular targets change nothing."), False, advanced=True)


def level_option() -> Any:
    return option(
        Kind.NUMBER, tr("Level of the limits"), tr("The probability between the lower and the upper limit."), 0.95,
        minimum=0.5, maximum=0.999, advanced=True)


def report_option() -> Any:
    return option(
        Kind.OUTPUT_FILE, tr("Report"), tr("One HTML page with the verdict, maps and plots."), extension="html")


def check_grid(template: Layer | None, cell_size: float | None, crs: str | None) -> None:
    if template and (cell_size or crs):
        raise InputError(tr("TEMPLATE already fixes the grid: remove it, or remove CELL_SIZE and CRS."))


def kinds_of_targets(targets: Layer | None, hexagon_size: float | None, h3_resolution: int | None) -> int:
    """How many are given, which may be none or one."""
    if (count := bool(targets) + bool(hexagon_size) + (h3_resolution is not None)) > 1:
        raise InputError(tr("Give the targets once: either a layer in TARGETS, or HEXAGON_SIZE, or H3_RESOLUTION."))
    return count


def check_weight_field(weights: Layer | None, field: str | None) -> None:
    if field and not weights:
        raise InputError(tr("WEIGHT_FIELD needs a layer to read '{field}' from: set WEIGHTS.", field=field))


@dataclass(frozen=True)
class Disaggregation(Job):
    input: Layer | None = option(
        Kind.POLYGONS, tr("Zones"), tr("Polygons with known values. Give these or a coarse raster."))
    table: Layer | None = table_option()
    field: tuple[str, ...] = option(
        Kind.FIELDS, tr("Value field"), tr("The zones' values. Several fields give one band each."), (), parent="INPUT")
    input_raster: Layer | None = option(
        Kind.RASTER, tr("Coarse raster (instead of zones)"),
        tr("A raster whose cells are the zones, aligned with the grid or not. Each band gives one band."))
    quantity: Quantity = option(
        Kind.CHOICE, tr("The values are"),
        tr("A count adds up (people, cases); a mean averages (temperature, a rate). Automatic takes polygons as "
           "counts and rasters as means."),
        Quantity.AUTO, choices=QUANTITIES)
    covariates: tuple[Layer, ...] = option(
        Kind.LAYERS, tr("Covariates"),
        tr("Layers that tell where the quantity is, in any CRS. Every band of a raster is one covariate. Points, lines "
           "and polygons give their count, length or area, and the distance to the nearest. "
           "Do not use a layer that was made from the zones' own values."), ())
    categorical: tuple[Layer, ...] = option(
        Kind.RASTERS, tr("Class rasters"),
        tr("Rasters of class codes, such as land cover. Those finer than the grid become class shares."), ())
    open_data: tuple[OpenLayer, ...] = open_data_option()
    zone_key: str | None = zone_key_option()
    table_key: str | None = table_key_option()
    decimal_mark: DecimalMark = decimal_mark_option()
    open_data_year: int | None = year_option()
    class_layer: Layer | None = option(
        Kind.VECTOR, tr("Covariate with classes"),
        tr("Polygons, lines or points of several kinds, such as land use. Each class gets its own effect."),
        advanced=True)
    class_field: str | None = option(
        Kind.FIELD, tr("Field of its classes"), tr("Such as the one that tells lakes from fields."),
        parent="CLASS_LAYER", advanced=True)
    input_rasters: tuple[Layer, ...] = option(
        Kind.RASTERS, tr("Coarse rasters, one for each date"),
        tr("A series as several files with the same cells, instead of one coarse raster. They are dated by their "
           "metadata or their names, and may come in any order."), (), advanced=True)
    step_covariates: tuple[Layer, ...] = option(
        Kind.RASTERS, tr("Covariates for each step"),
        tr("Rasters with one band for each band or field of the zones, such as that day's vegetation index. Bands are "
           "matched by their overlap in time where both have dates, else by position."), (), advanced=True)
    weights: Layer | None = option(
        Kind.LAYER, tr("Weights"),
        tr("What can hold the quantity: a raster of amounts per cell, such as population at risk, or the count, length "
           "or area of points, lines or polygons, such as footprints. Zero or nodata holds none. Without it, cells "
           "count by their true area."))
    weight_field: str | None = weight_field_option()
    weight_kind: WeightKind = weight_kind_option()
    selected_only: bool = selected_only_option()
    cell_size: float | None = option(
        Kind.NUMBER, tr("Cell size"),
        tr("In the units of the grid's CRS. If that is in degrees, a size such as 100 is taken as metres and a metric "
           "CRS is chosen. Default: that of the finest covariate, else of the weights, else one that suits the zones "
           "and the other layers."), minimum=0)
    targets: Layer | None = option(
        Kind.POLYGONS, tr("Targets"), tr("Polygons that receive values, such as postcodes or hexagons."))
    hexagon_size: float | None = hexagon_size_option(advanced=True)
    h3_resolution: int | None = h3_resolution_option()
    learn_from_targets: bool = learn_from_targets_option()
    finer: Layer | None = option(
        Kind.FEATURES, tr("Finer values"),
        tr("Known values for a part of the area: polygons, or for means also points, such as stations or one "
           "district's blocks. The report measures the map's error on them, the limits are scaled to them, and the "
           "final map then uses them."), advanced=True)
    finer_field: tuple[str, ...] = option(
        Kind.FIELDS, tr("Field of the finer values"),
        tr("One for each field or band of the zones, in the map's units."), (), parent="FINER", advanced=True)
    template: Layer | None = option(
        Kind.RASTER, tr("Template grid"), tr("The map gets exactly this raster's cells, extent and CRS."),
        advanced=True)
    crs: str | None = option(
        Kind.CRS, tr("CRS of the grid"), tr("Default: that of the finest covariate, the weights or the zones."),
        advanced=True)
    mask: Layer | None = option(
        Kind.RASTER_OR_POLYGONS, tr("Mask"),
        tr("Only cells inside these polygons, or where this raster is neither zero nor nodata, hold the quantity."),
        advanced=True)
    exclude: Layer | None = exclude_option()
    reach: float | None = option(
        Kind.NUMBER, tr("Reach of the covariates (m)"),
        tr("How far the covariates act: people live near roads, not on them. Empty: learned from the zones. 0: only "
           "in their own cell."), minimum=0, advanced=True)
    by_contrasts: bool = option(
        Kind.BOOLEAN, tr("Learn from contrasts between neighbours"),
        tr("Keep the covariates' pattern only as far as it explains how neighbouring zones differ, and spread the rest "
           "smoothly. Off, with a reach of 0, gives each method as it was published."), True, advanced=True)
    cell_rule: CellRule = option(
        Kind.CHOICE, tr("Cells on a border"),
        tr("Exact fractions share a cell among its zones. Cell centre gives it to one, as Zonal Statistics does."),
        CellRule.FRACTIONS, choices=CELL_RULES, advanced=True)
    part_fields: tuple[str, ...] = option(
        Kind.FIELDS, tr("Parts of the value"),
        tr("Counts that add up to the one value field, such as age groups or parties. The map's bands are the total, "
           "then the parts, which add up to it in every cell."), (), parent="INPUT", advanced=True)
    variance_field: tuple[str, ...] = option(
        Kind.FIELDS, tr("Error variance field"), tr("The error variance of each zone's value; one per value field."),
        (), parent="INPUT", advanced=True)
    variance_raster: Layer | None = option(
        Kind.RASTER, tr("Error variance raster"), tr("The error variance of each cell of the coarse raster."),
        advanced=True)
    sensor_blur: float | None = option(
        Kind.NUMBER, tr("Blur of the sensor (m)"),
        tr("The standard deviation of a Gaussian by which the coarse raster's sensor sees beyond its cell. The map, "
           "blurred so, gives back the raster. Set it only if you know it: a wrong guess makes the map worse."),
        minimum=0, advanced=True)
    lower: float | None = option(
        Kind.NUMBER, tr("Lower bound"),
        tr("No cell goes below this mean, or this count per unit of weight (per km² without weights). Default: zero, "
           "unless the file or its values show that the quantity can be negative."), advanced=True)
    upper: float | None = option(
        Kind.NUMBER, tr("Upper bound"),
        tr("No cell goes above this mean, or this count per unit of weight (per km² without weights). Default: 100 for "
           "percentages and 1 for shares, where the file or its values show that they are such."), advanced=True)
    preserve: bool = option(
        Kind.BOOLEAN, tr("Give back each zone's value exactly"),
        tr("Turn this off to see the model's own prediction."), True, advanced=True)
    whole_numbers: bool = option(
        Kind.BOOLEAN, tr("Whole numbers"), tr("Counts as integers that add up to each zone's rounded value."), False,
        advanced=True)
    level: float = level_option()
    seed: int = option(
        Kind.INTEGER, tr("Random seed"), tr("The same seed gives the same map."), 0,
        minimum=0, maximum=2**31 - 1, advanced=True)
    workers: int = option(
        Kind.INTEGER, tr("Worker processes"), tr("0 uses every core that the memory allows."), 0,
        minimum=0, advanced=True)
    memory_mb: int = option(
        Kind.INTEGER, tr("Memory (MB)"), tr("The budget for all processes together. 0 is half of the machine's."), 0,
        minimum=0, advanced=True)
    tile_size: int = option(
        Kind.INTEGER, tr("Tile size"), tr("Cells on a side of the windows that are worked on. The map is the same."),
        512, minimum=16, maximum=4096, advanced=True)
    scheduler: str | None = option(
        Kind.TEXT, tr("Dask scheduler"),
        tr("The address of a Dask scheduler. Its workers must see the inputs and the work folder at the same paths."),
        advanced=True)
    work_folder: str | None = option(
        Kind.FOLDER, tr("Work folder"),
        tr("Keeps finished steps, so that a run that was stopped resumes when it is started again."), advanced=True)
    output: str | None = option(
        Kind.OUTPUT_RASTER, tr("Map"),
        tr("The count per cell, or the mean. A GeoTIFF, or with the ending .nc a NetCDF file with the time axis."))
    output_rate: str | None = option(
        Kind.OUTPUT_RASTER, tr("Rate"), tr("The count per unit of weight, or per km² without weights."))
    output_uncertainty: str | None = option(
        Kind.OUTPUT_RASTER, tr("Uncertainty"),
        tr("Standard deviation, lower limit and upper limit, in the units of the map."))
    output_targets: str | None = option(
        Kind.OUTPUT_VECTOR, tr("Targets with values"),
        tr("The targets with their values, covered share and, where the method has them, limits."))
    output_series: str | None = option(
        Kind.OUTPUT_VECTOR, tr("Series of the targets"),
        tr("A long table with a row for each target and step: its date, value, covered share and limits."),
        is_table=True, advanced=True)
    output_zones: str | None = option(
        Kind.OUTPUT_VECTOR, tr("Audit of the zones"),
        tr("Each zone's given, modelled, placed and unplaced value, with a note on anything unusual."))
    output_summary: str | None = option(
        Kind.OUTPUT_FILE, tr("Summary"), tr("Settings, warnings, diagnostics and parameters as JSON."),
        extension="json")
    output_report: str | None = report_option()
    output_model: str | None = option(
        Kind.OUTPUT_FILE, tr("Fitted model"), tr("The model, to apply to another year, area or resolution."),
        extension="zip")
    # fmt: on

    def settled(self) -> Disaggregation:
        layer = self.class_layer
        if bool(layer) != bool(self.class_field):
            raise InputError(tr("CLASS_LAYER and CLASS_FIELD go together: set both, or clear both."))
        if not layer:
            return self
        others = (other for other in self.covariates if other != layer)  # whose classes would merge
        covariates = (*others, replace(layer, class_field=self.class_field))
        return replace(self, covariates=covariates, class_layer=None, class_field=None)

    def check(self) -> None:
        self.check_zones()
        check_table(self.input, self.table, self.zone_key, self.table_key)
        check_parts(self)
        check_weight_field(self.weights, self.weight_field)
        check_grid(self.template, self.cell_size, self.crs)
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError(tr("LOWER ({lower}) must be below UPPER ({upper}).", lower=self.lower, upper=self.upper))
        if not self.has_targets and self.output_targets:
            raise InputError(tr("OUTPUT_TARGETS needs polygons to fill: choose a layer for TARGETS."))
        if self.output_series and not self.has_targets:
            raise InputError(tr("OUTPUT_SERIES needs polygons to fill: choose a layer for TARGETS."))
        if self.output_model and self.step_covariates:
            raise InputError(tr("A model with STEP_COVARIATES holds for its own steps only: clear OUTPUT_MODEL."))
        if self.part_fields and self.step_covariates:
            raise InputError(tr("PART_FIELDS are mapped for one date at a time: put its layers in COVARIATES."))
        if self.finer and not self.finer_field:
            raise InputError(tr("Layer '{name}' needs a value field: set FINER_FIELD.", name=self.finer.name))
        if self.finer_field and not self.finer:
            raise InputError(tr("FINER_FIELD needs a layer to be read from: set FINER."))
        if self.sensor_blur and (not self.coarse or self.weights):
            raise InputError(tr("SENSOR_BLUR is for a coarse raster without WEIGHTS: clear it."))
        if self.whole_numbers and self.is_mean:
            raise InputError(tr("WHOLE_NUMBERS applies to counts only: turn it off, or set QUANTITY to count."))

    def check_zones(self) -> None:
        if self.input_rasters and (self.input or self.input_raster):
            raise InputError(tr("INPUT_RASTERS are the zones: clear INPUT and INPUT_RASTER, or clear them."))
        if self.input and self.input_raster:
            raise InputError(tr("Both INPUT and INPUT_RASTER are set: give zones or a coarse raster, not both."))
        if not self.input and not self.coarse:
            raise InputError(tr("There are no zones: choose polygons for INPUT or a coarse raster for INPUT_RASTER."))
        if self.input and not self.field:
            raise InputError(tr("Layer '{name}' needs a value field: set FIELD.", name=self.input.name))
        if len({name.lower() for name in self.field}) < len(self.field):
            raise InputError(tr("FIELD names a field twice: list each once."))
        if (self.variance_raster and self.input) or (self.variance_field and self.coarse):
            raise InputError(tr("Use VARIANCE_FIELD with polygon zones and VARIANCE_RASTER with a coarse raster."))
        if self.variance_field and len(self.variance_field) != len(self.field):
            raise InputError(tr("VARIANCE_FIELD needs one field for each value field, in the same order."))

    def without_outputs(self) -> Disaggregation:
        """For a fit inside another method, which needs no draws."""
        nothing: dict[str, Any] = {option.name.lower(): None for option in self.options() if option.kind.is_output}
        return replace(self, **nothing, targets=None, hexagon_size=None, h3_resolution=None, finer=None, finer_field=())

    @property
    def wants_own_limits(self) -> bool:
        """Those of the model's posterior, where it has one, and not the calibrated ones."""
        return not self.by_contrasts

    @property
    def has_layers(self) -> bool:
        """To learn from."""
        return bool(self.covariates or self.categorical or self.step_covariates or self.open_data)

    @property
    def has_targets(self) -> bool:
        return bool(kinds_of_targets(self.targets, self.hexagon_size, self.h3_resolution))

    @property
    def shows_draws(self) -> bool:
        return bool(getattr(self, "output_draws", None) or getattr(self, "output_exceedance", None))

    @property
    def wants_limits(self) -> bool:
        shown = self.output_uncertainty or self.output_report or self.shows_draws
        return bool(shown or self.has_targets or self.finer or self.output_model)

    @property
    def coarse(self) -> tuple[Layer, ...]:
        """The rasters whose cells are the zones."""
        return (self.input_raster,) if self.input_raster else self.input_rasters

    @property
    def is_mean(self) -> bool:
        return self.quantity == Quantity.MEAN or (self.quantity == Quantity.AUTO and bool(self.coarse))


@dataclass(frozen=True)
class WithPosterior(Disaggregation):
    """Of a model that has limits of its own."""

    # fmt: off
    own_limits: bool = option(
        Kind.BOOLEAN, tr("The model's own limits"),
        tr("The limits of its posterior, as published. They are often far too wide or too narrow on real ground, so "
           "by default the limits are calibrated on the zones."), False, advanced=True)
    # fmt: on

    @property
    def wants_own_limits(self) -> bool:
        return self.own_limits or super().wants_own_limits
