"""The parameters of a transfer from polygons to polygons."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import InputError
from ..text import tr
from .brackets import read_limits
from .joined import DecimalMark, check_table, decimal_mark_option, table_key_option, table_option, zone_key_option
from .options import Job, Kind, Layer, option
from .parts import check_part_names
from .shared import (
    WeightKind,
    check_weight_field,
    exclude_option,
    h3_resolution_option,
    hexagon_size_option,
    kinds_of_targets,
    learn_from_targets_option,
    level_option,
    report_option,
    selected_only_option,
    weight_field_option,
    weight_kind_option,
)


# fmt: off
@dataclass(frozen=True)
class Transfer(Job):
    algorithm = "transfer"
    title = tr("Transfer values to other polygons")

    input: Layer = option(Kind.POLYGONS, tr("Zones"), tr("Polygons with known values."), required=True)
    table: Layer | None = table_option()
    field: tuple[str, ...] = option(
        Kind.FIELDS, tr("Counts"), tr("Values that add up, such as people or dwellings. They are shared out."), (),
        parent="INPUT")
    mean_fields: tuple[str, ...] = option(
        Kind.FIELDS, tr("Averages and rates"),
        tr("Values that do not add up, such as an income or a percentage. Unknown values are left out."), (),
        parent="INPUT")
    mean_weight_field: str | None = option(
        Kind.FIELD, tr("Count that weights the averages"),
        tr("For an income per person, choose the people: a zone then counts as much as the people that it gives to a "
           "target. Left empty, it counts by its weights or its area."), parent="INPUT")
    targets: Layer | None = option(
        Kind.FEATURES, tr("Targets"),
        tr("Polygons or points that receive the values. Points receive their zone's whole count."))
    hexagon_size: float | None = hexagon_size_option(advanced=False)
    weights: Layer | None = option(
        Kind.LAYER, tr("Weights"),
        tr("Where the quantity is within a zone: points, lines, polygons such as footprints, or a raster of amounts "
           "such as a Finescale map. Without it, a zone is shared by area."))
    weight_field: str | None = weight_field_option(advanced=False)
    weight_kind: WeightKind = weight_kind_option(advanced=False)
    keep_totals: bool = option(
        Kind.BOOLEAN, tr("Put each zone's whole count into the targets"),
        tr("Tick this if the targets do not fill the zones but hold everyone, as buildings do."), False)
    zone_key: str | None = zone_key_option()
    table_key: str | None = table_key_option()
    decimal_mark: DecimalMark = decimal_mark_option()
    exclude: Layer | None = exclude_option()
    learn_from_targets: bool = learn_from_targets_option()
    h3_resolution: int | None = h3_resolution_option()
    part_fields: tuple[str, ...] = option(
        Kind.FIELDS, tr("Parts of the count"),
        tr("Counts that add up to the one count above, such as age groups. They do so in every target, also in whole "
           "numbers."), (), parent="INPUT", advanced=True)
    bracket_fields: tuple[str, ...] = option(
        Kind.FIELDS, tr("Brackets of a median"),
        tr("To get a median for each target, choose the counts of its brackets, lowest first, such as households by "
           "income."), (), parent="INPUT", advanced=True)
    bracket_limits: str | None = option(
        Kind.TEXT, tr("Lower limits of the brackets"),
        tr("Type where each bracket starts, such as 0,10000,25000. The last one needs no end."), advanced=True)
    class_fields: tuple[str, ...] = option(
        Kind.FIELDS, tr("Categories"),
        tr("Fields of names or codes, such as land use. A target gets its commonest class, and the share of each."), (),
        parent="INPUT", advanced=True)
    error_fields: tuple[str, ...] = option(
        Kind.FIELDS, tr("Margins of error"),
        tr("If the counts come from a survey, choose the margin of each, in the same order. The targets then get "
           "margins too. Those of all parts and brackets may follow."), (), parent="INPUT", advanced=True)
    error_level: float = option(
        Kind.NUMBER, tr("Level of the margins"),
        tr("Leave 0.9 for the US Census Bureau's. Type 0.95 for 95% margins, or 0.683 for standard errors."), 0.9,
        minimum=0.5, maximum=0.999, advanced=True)
    level: float = level_option()
    whole_numbers: bool = option(
        Kind.BOOLEAN, tr("Whole numbers"), tr("Gives whole people, not fractions. The total is kept."), False,
        advanced=True)
    selected_only: bool = selected_only_option()
    zone_id_field: str | None = option(
        Kind.FIELD, tr("Name of a zone in the crosswalk"),
        tr("The field with their names or codes. Left empty, one is chosen for you."), parent="INPUT", advanced=True)
    target_id_field: str | None = option(
        Kind.FIELD, tr("Name of a target in the crosswalk"),
        tr("The field with their names or codes. Left empty, one is chosen for you."), parent="TARGETS",
        advanced=True)
    output_targets: str | None = option(
        Kind.OUTPUT_VECTOR, tr("Targets with values"), tr("The targets with their values, covered shares and limits."))
    output_crosswalk: str | None = option(
        Kind.OUTPUT_VECTOR, tr("Crosswalk"),
        tr("A table of how much of each zone goes to each target, to move other figures in a spreadsheet."),
        is_table=True)
    output_zones: str | None = option(
        Kind.OUTPUT_VECTOR, tr("Audit of the zones"),
        tr("Shows how much of each zone's value reached the targets, with a note on anything unusual."))
    output_summary: str | None = option(
        Kind.OUTPUT_FILE, tr("Summary"), tr("Settings, warnings and totals as JSON."), extension="json")
    output_report: str | None = report_option()
    # fmt: on

    def check(self) -> None:
        check_table(self.input, self.table, self.zone_key, self.table_key)
        check_weight_field(self.weights, self.weight_field)
        if not kinds_of_targets(self.targets, self.hexagon_size, self.h3_resolution):
            raise InputError(tr("Give the targets once: either a layer in TARGETS, or HEXAGON_SIZE, or H3_RESOLUTION."))
        if self.part_fields:
            check_part_names(self.field, self.part_fields)
        read_limits(self.bracket_limits, self.bracket_fields)
        names = [name.lower() for name in (*self.field, *self.part_fields, *self.mean_fields, *self.class_fields)]
        if not (names or self.bracket_fields or self.output_crosswalk):
            raise InputError(tr("There is nothing to transfer: set FIELD, MEAN_FIELDS or CLASS_FIELDS."))
        for name in names:
            if names.count(name) > 1:
                raise InputError(tr("'{field}' is listed twice among the fields: keep one.", field=name))
        if self.error_fields and not self.counts:
            raise InputError(tr("ERROR_FIELDS are the margins of counts, and averages take none: clear it."))
        if self.error_fields and len(self.error_fields) not in (len(self.field), len(self.counts)):
            message = tr(
                "ERROR_FIELDS needs one field for each count in FIELD, in the same order. With parts and brackets, "
                "those may follow: {fields}.",
                fields=", ".join(self.counts),
            )
            raise InputError(message)
        if self.mean_weight_field and not self.mean_fields:
            raise InputError(tr("MEAN_WEIGHT_FIELD weights averages: choose them in MEAN_FIELDS, or clear it."))
        if self.target_id_field and not self.targets:
            raise InputError(tr("TARGET_ID_FIELD needs a layer in TARGETS: hexagons are numbered."))

    @property
    def counts(self) -> tuple[str, ...]:
        """The fields, their parts, and those brackets that are neither."""
        shown = self.field + self.part_fields
        return shown + tuple(name for name in self.bracket_fields if name.lower() not in map(str.lower, shown))
