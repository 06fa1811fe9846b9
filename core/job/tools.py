"""The algorithms that fit nothing: apply a model, validate a map, measure a vector layer, make example data."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import InputError
from ..text import tr
from .options import Job, Kind, Layer, option
from .shared import (
    CELL_RULES,
    LEARNING,
    QUANTITIES,
    VARIANCES,
    CellRule,
    Quantity,
    WithPosterior,
    check_grid,
    report_option,
)


# fmt: off
@dataclass(frozen=True)
class ApplyModel(WithPosterior):
    algorithm = "applymodel"
    title = tr("Apply a fitted model")
    unused = (*VARIANCES, *LEARNING, "QUANTITY", "OPEN_DATA", "OUTPUT_MODEL")

    model: str = option(
        Kind.FILE, tr("Fitted model"), tr("A model that one of the methods saved."), extension="zip", required=True)
    covariate_names: str | None = option(
        Kind.TEXT, tr("Names of the covariates in the model"),
        tr("Covariates are matched by layer name. If yours differ, list the model's name for each, in the order of "
           "your covariates and then class rasters, separated by semicolons. A vector layer takes one name."),
        advanced=True)

    def check_zones(self) -> None:
        if self.input or self.coarse:
            super().check_zones()


@dataclass(frozen=True)
class Validate(Job):
    algorithm = "validate"
    title = tr("Validate a map")
    figures = {
        "MAE": tr("Mean absolute error"), "RMSE": tr("Root mean square error"),
        "NMAE": tr("MAE over the range of the truth"), "NRMSE": tr("RMSE over the range of the truth"),
        "BIAS": tr("Mean error"), "R2": tr("Share of variance explained (R²)"), "CCC": tr("Lin's concordance"),
        "COVERAGE": tr("Share of the truth within the limits"), "PR_AUC": tr("Area under the precision–recall curve"),
        "COUNT": tr("Number of comparisons"), "EVEN_MAE": tr("Mean absolute error of an even spread"),
        "EVEN_RMSE": tr("Root mean square error of an even spread"),
    }

    input_raster: Layer = option(Kind.RASTER, tr("Map"), tr("Any raster to score."), required=True)
    truth_raster: Layer | None = option(
        Kind.RASTER, tr("True raster"), tr("The true values on any grid. The map is summed or averaged onto it."))
    truth: Layer | None = option(
        Kind.FEATURES, tr("True polygons or points"), tr("Features with true values, instead of a raster."))
    truth_field: str | None = option(
        Kind.FIELD, tr("Field of true values"), tr("A field of only 0 and 1 is also scored as presence."),
        parent="TRUTH")
    quantity: Quantity = option(
        Kind.CHOICE, tr("The values are"),
        tr("Counts are summed over a polygon, means averaged. Automatic reads it from a Finescale map, and else "
           "takes counts."), Quantity.AUTO, choices=QUANTITIES)
    uncertainty: Layer | None = option(
        Kind.RASTER, tr("Uncertainty"), tr("The map's uncertainty raster, to check how often its limits hold."))
    band: int = option(Kind.INTEGER, tr("Band"), tr("The band of the map to score."), 1, minimum=1, advanced=True)
    cell_rule: CellRule = option(
        Kind.CHOICE, tr("Cells on a border"),
        tr("Exact fractions share a cell among its zones. Cell centre gives it to one, as Zonal Statistics does."),
        CellRule.FRACTIONS, choices=CELL_RULES, advanced=True)
    output_residuals: str | None = option(
        Kind.OUTPUT_VECTOR, tr("Residuals"), tr("The true features with the map's value and its error."))
    output_residual_raster: str | None = option(
        Kind.OUTPUT_RASTER, tr("Residual raster"), tr("The map minus the true raster."))
    output_summary: str | None = option(Kind.OUTPUT_FILE, tr("Summary"), tr("The scores as JSON."), extension="json")
    output_report: str | None = report_option()
    given_zones: Layer | None = option(
        Kind.RASTER_OR_POLYGONS, tr("Zones that the map was made from"),
        tr("Polygons or a coarse raster. An even spread of their values is scored beside the map. A Finescale map "
           "finds its own, as long as their file is there."))
    given_field: str | None = option(
        Kind.FIELD, tr("Field of the zones' values"), tr("A Finescale map knows its own."), parent="GIVEN_ZONES")

    def check(self) -> None:
        if bool(self.truth) == bool(self.truth_raster):
            raise InputError(tr("Give the truth once: either TRUTH_RASTER, or TRUTH with TRUTH_FIELD."))
        if self.truth and not self.truth_field:
            raise InputError(tr("Layer '{name}' needs a value field: set TRUTH_FIELD.", name=self.truth.name))
        if self.given_field and not self.given_zones:
            raise InputError(tr("GIVEN_FIELD needs a layer to be read from: set GIVEN_ZONES."))
        if (self.output_residuals and not self.truth) or (self.output_residual_raster and self.truth):
            raise InputError(tr("Use OUTPUT_RESIDUALS with TRUTH, and OUTPUT_RESIDUAL_RASTER with TRUTH_RASTER."))


@dataclass(frozen=True)
class Covariates(Job):
    algorithm = "covariates"
    title = tr("Make covariates from a vector layer")

    input: Layer = option(Kind.VECTOR, tr("Layer"), tr("Points, lines or polygons, in any CRS."), required=True)
    field: str | None = option(
        Kind.FIELD, tr("Amount field"),
        tr("A number for each whole feature, which is shared among its cells. Default: its count, length or area."),
        parent="INPUT")
    class_field: str | None = option(
        Kind.FIELD, tr("Class field"), tr("Gives one band for each class, such as each kind of road."), parent="INPUT")
    template: Layer | None = option(
        Kind.RASTER, tr("Template grid"), tr("The bands get exactly this raster's cells, extent and CRS."))
    cell_size: float | None = option(
        Kind.NUMBER, tr("Cell size"), tr("In the units of the grid's CRS. Default: one that suits the layer."),
        minimum=0)
    crs: str | None = option(
        Kind.CRS, tr("CRS of the grid"), tr("Default: the layer's, or a metric one if that is not true to scale."),
        advanced=True)
    farthest: float | None = option(
        Kind.NUMBER, tr("Largest distance (m)"),
        tr("The distance to the nearest feature is capped here. Default: about 200 cells."), minimum=0, advanced=True)
    per_cell: bool = option(
        Kind.BOOLEAN, tr("Sums per cell"),
        tr("Counts, metres and square metres in each cell, which add up to the layer's. Off, they are per km², as the "
           "methods use them."), False, advanced=True)
    output: str = option(Kind.OUTPUT_RASTER, tr("Covariates"), tr("One named band for each measure."), required=True)

    def check(self) -> None:
        check_grid(self.template, self.cell_size, self.crs)


@dataclass(frozen=True)
class ExampleData(Job):
    algorithm = "exampledata"
    title = tr("Create example data")

    seed: int = option(
        Kind.INTEGER, tr("Random seed"), tr("Another seed gives another region."), 0, minimum=0, advanced=True)
    output_folder: str = option(
        Kind.OUTPUT_FOLDER, tr("Folder"), tr("Receives the zones, covariates, footprints, roads, targets and truth."),
        required=True)
# fmt: on
