"""The parameters and outputs that the disaggregation methods share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

from ..errors import InputError
from ..text import tr
from .options import Job, Kind, Layer, option


class Quantity(IntEnum):
    AUTO = 0
    COUNT = 1
    MEAN = 2


class CellRule(IntEnum):
    FRACTIONS = 0
    CENTRE = 1


QUANTITIES = {Quantity.AUTO: tr("Automatic"), Quantity.COUNT: tr("Count (a sum)"), Quantity.MEAN: tr("Mean")}
CELL_RULES = {CellRule.FRACTIONS: tr("Exact fractions"), CellRule.CENTRE: tr("Cell centre")}
UNCERTAINTY = ("LEVEL", "OUTPUT_UNCERTAINTY")
VARIANCES = ("VARIANCE_FIELD", "VARIANCE_RASTER")


# fmt: off
@dataclass(frozen=True)
class Disaggregation(Job):
    input: Layer | None = option(
        Kind.POLYGONS, tr("Zones"), tr("Polygons with known values. Give these or a coarse raster."))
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
        Kind.RASTERS, tr("Covariates"),
        tr("Fine rasters that tell where the quantity is, in any CRS and resolution. Every band is one covariate. "
           "Do not use a layer that was made from the zones' own values."), ())
    categorical: tuple[Layer, ...] = option(
        Kind.RASTERS, tr("Class rasters"),
        tr("Rasters of class codes, such as land cover. Those finer than the grid become class shares."), ())
    weights: Layer | None = option(
        Kind.RASTER, tr("Weights"),
        tr("The amount per cell that can hold the quantity, such as population at risk or cropland. Zero or nodata "
           "holds none. Without it, cells count by their true area."))
    cell_size: float | None = option(
        Kind.NUMBER, tr("Cell size"),
        tr("In the units of the grid's CRS. Default: that of the finest covariate, else of the weights, else about "
           "1,000 cells on the longer side."), minimum=0)
    targets: Layer | None = option(
        Kind.POLYGONS, tr("Targets"), tr("Polygons that receive values, such as postcodes or hexagons."))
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
    cell_rule: CellRule = option(
        Kind.CHOICE, tr("Cells on a border"),
        tr("Exact fractions share a cell among its zones. Cell centre gives it to one, as Zonal Statistics does."),
        CellRule.FRACTIONS, choices=CELL_RULES, advanced=True)
    variance_field: tuple[str, ...] = option(
        Kind.FIELDS, tr("Error variance field"), tr("The error variance of each zone's value; one per value field."),
        (), parent="INPUT", advanced=True)
    variance_raster: Layer | None = option(
        Kind.RASTER, tr("Error variance raster"), tr("The error variance of each cell of the coarse raster."),
        advanced=True)
    lower: float | None = option(
        Kind.NUMBER, tr("Lower bound"),
        tr("No cell goes below this mean, or this count per unit of weight (per km² without weights)."), advanced=True)
    upper: float | None = option(
        Kind.NUMBER, tr("Upper bound"),
        tr("No cell goes above this mean, or this count per unit of weight (per km² without weights)."), advanced=True)
    preserve: bool = option(
        Kind.BOOLEAN, tr("Give back each zone's value exactly"),
        tr("Turn this off to see the model's own prediction."), True, advanced=True)
    whole_numbers: bool = option(
        Kind.BOOLEAN, tr("Whole numbers"), tr("Counts as integers that add up to each zone's rounded value."), False,
        advanced=True)
    level: float = option(
        Kind.NUMBER, tr("Level of the limits"), tr("The probability between the lower and the upper limit."), 0.95,
        minimum=0.5, maximum=0.999, advanced=True)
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
    output: str | None = option(Kind.OUTPUT_RASTER, tr("Map"), tr("The count per cell, or the mean."))
    output_rate: str | None = option(
        Kind.OUTPUT_RASTER, tr("Rate"), tr("The count per unit of weight, or per km² without weights."))
    output_uncertainty: str | None = option(
        Kind.OUTPUT_RASTER, tr("Uncertainty"),
        tr("Standard deviation, lower limit and upper limit, in the units of the map."))
    output_targets: str | None = option(
        Kind.OUTPUT_VECTOR, tr("Targets with values"),
        tr("The targets with their values, covered share and, where the method has them, limits."))
    output_zones: str | None = option(
        Kind.OUTPUT_VECTOR, tr("Audit of the zones"),
        tr("Each zone's given, modelled, placed and unplaced value, with a note on anything unusual."))
    output_summary: str | None = option(
        Kind.OUTPUT_FILE, tr("Summary"), tr("Settings, warnings, diagnostics and parameters as JSON."),
        extension="json")
    output_report: str | None = option(
        Kind.OUTPUT_FILE, tr("Report"), tr("One HTML page with the verdict, maps and plots."), extension="html")
    output_model: str | None = option(
        Kind.OUTPUT_FILE, tr("Fitted model"), tr("The model, to apply to another year, area or resolution."),
        extension="zip")
    # fmt: on

    def check(self) -> None:
        self.check_zones()
        if self.template and (self.cell_size or self.crs):
            raise InputError(tr("TEMPLATE already fixes the grid: remove it, or remove CELL_SIZE and CRS."))
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError(tr("LOWER ({lower}) must be below UPPER ({upper}).", lower=self.lower, upper=self.upper))
        if self.output_targets and not self.targets:
            raise InputError(tr("OUTPUT_TARGETS needs polygons to fill: choose a layer for TARGETS."))
        if self.whole_numbers and self.is_mean:
            raise InputError(tr("WHOLE_NUMBERS applies to counts only: turn it off, or set QUANTITY to count."))

    def check_zones(self) -> None:
        if self.input and self.input_raster:
            raise InputError(tr("Both INPUT and INPUT_RASTER are set: give zones or a coarse raster, not both."))
        if not self.input and not self.input_raster:
            raise InputError(tr("There are no zones: choose polygons for INPUT or a coarse raster for INPUT_RASTER."))
        if self.input and not self.field:
            raise InputError(tr("Layer '{name}' needs a value field: set FIELD.", name=self.input.name))
        if len({name.lower() for name in self.field}) < len(self.field):
            raise InputError(tr("FIELD names a field twice: list each once."))
        if (self.variance_raster and self.input) or (self.variance_field and self.input_raster):
            raise InputError(tr("Use VARIANCE_FIELD with polygon zones and VARIANCE_RASTER with a coarse raster."))
        if self.variance_field and len(self.variance_field) != len(self.field):
            raise InputError(tr("VARIANCE_FIELD needs one field for each value field, in the same order."))

    def without_outputs(self) -> Disaggregation:
        """For a fit inside another method, which needs no draws."""
        nothing: dict[str, Any] = {option.name.lower(): None for option in self.options() if option.kind.is_output}
        return replace(self, **nothing, targets=None)

    @property
    def is_mean(self) -> bool:
        return self.quantity == Quantity.MEAN or (self.quantity == Quantity.AUTO and self.input_raster is not None)
