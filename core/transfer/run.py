"""The way through a transfer: read, overlay, weigh, write."""

from __future__ import annotations

from typing import Any

from ..execution.workspace import Workspace
from ..inputs.joined import read_joined
from ..job.transfer import Transfer
from ..outputs.audit import audit_table, totals
from ..outputs.staging import Staging
from ..outputs.summary import summarise
from ..outputs.tables import write_table
from ..study.layout import Outline
from ..study.sources import open_weights
from ..text import tr
from .account import say_uncovered, take_audits
from .areas import Regions
from .columns import write_targets
from .crosswalk import Crosswalk
from .excluded import weigh_without
from .layers import Layers
from .plane import Plane
from .table import crosswalk_table, identifiers
from .transferred import Transferred
from .values import Values
from .verdict import transfer_verdict
from .weights import weigh


def transfer(job: Transfer, workspace: Workspace, staging: Staging) -> dict[str, Any]:
    feedback = workspace.feedback
    with feedback.stage(tr("Reading the zones"), 0.1):
        source = open_weights(job.weights, job.weight_field) if job.weights else None
        features = read_joined(job, job.input, feedback)
        outline = Outline(features.name, features.crs, features.polygons(feedback))
        plane = Plane.of(outline)
        regions = Regions(plane.place(outline.shapes, outline.crs))
        values = Values.read(job, features, regions.polygons, feedback)
    with feedback.stage(tr("Overlaying"), 0.2 if source else 0.6):
        layers = Layers.overlaid(job, outline, plane, regions, feedback)
    weights = None
    if job.exclude:
        with feedback.stage(tr("Measuring '{name}'", name=(source or job.exclude).name), 0.5 if source else 0.1):
            weights = weigh_without(job.exclude, source, job.weight_kind, layers, feedback)
    elif source:
        with feedback.stage(tr("Measuring '{name}'", name=source.name), 0.5):
            weights = weigh(source, job.weight_kind, layers, feedback)

    with feedback.stage(tr("Writing the values"), 0.15):
        # Points have no area to take a share by, and hexagons are made to hold everything.
        crosswalk = Crosswalk.of(layers.overlay, weights, job.keep_totals or layers.are_points or not job.targets)
        audits = take_audits(values, crosswalk, weights, feedback)
        say_uncovered(values, crosswalk, not job.targets, feedback)
        moved = Transferred.of(job, values, layers, crosswalk, workspace)
        if path := staging.path("OUTPUT_CROSSWALK"):
            fields = (*values.zones.fields, *job.class_fields, *job.error_fields, *job.bracket_fields)
            zones = identifiers(features, job.zone_id_field, fields, feedback)
            targets = identifiers(layers.targets, job.target_id_field, (), feedback)
            write_table(crosswalk_table(crosswalk, moved.sharings, zones, targets), path, feedback)
        if path := staging.path("OUTPUT_TARGETS"):
            write_targets(path, layers.targets, values, crosswalk, moved, job.whole_numbers, feedback)
        if path := staging.path("OUTPUT_ZONES"):
            write_table(audit_table(values.zones, audits), path, feedback)
    sums: dict[str, dict[str, Any]] = {
        field.name: {"sizes": field.learned.figures} if field.learned and job.learn_from_targets else {}
        for field in moved.fields
    }
    for field, audit in zip(moved.fields, audits):
        sums[field.name]["totals"] = totals(audit, field.columns, field.is_mean)
    answers = transfer_verdict(job, moved, audits, len(feedback.warnings))
    if path := staging.path("OUTPUT_REPORT"):
        from .report import report_transfer

        with feedback.stage(tr("Writing the report"), 1):
            report_transfer(path, job, layers, values.zones, moved, audits, answers, feedback.warnings)
    for answer in answers:
        feedback.info(answer.line)
    sizes = {"zones": len(values.zones), "targets": len(layers.shapes), "pairs": len(crosswalk.share)}
    return summarise(job, feedback, **sizes, **next(iter(sums.values()), {}), fields=sums)
