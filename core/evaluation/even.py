"""The even spread that a map is compared with: its zones' values by areal weighting, on the map's own grid."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ..errors import FinescaleError, InputError
from ..inputs.raster import Raster, is_raster
from ..job import make_job
from ..job.methods import ArealWeighting
from ..job.options import Layer
from ..job.shared import Disaggregation, Quantity
from ..job.tools import Validate
from ..job.values import is_local_file
from ..text import tr

# What an even spread keeps of the job that made a map: its zones with their values, and where those can be.
_KEPT = (
    *("INPUT", "INPUT_RASTER", "INPUT_RASTERS", "TABLE", "ZONE_KEY", "TABLE_KEY", "DECIMAL_MARK", "FIELD", "QUANTITY"),
    *("WEIGHTS", "WEIGHT_FIELD", "WEIGHT_KIND", "MASK", "EXCLUDE", "CELL_RULE"),
)


def even_job(job: Validate, raster: Raster, is_mean: bool, output: Path) -> Disaggregation:
    """From GIVEN_ZONES, and else from the job in a Finescale map. `InputError` says what is lacking."""
    even = _made_by(raster, job.band) or ArealWeighting()
    if job.given_zones and is_raster(job.given_zones):
        even = replace(_without_zones(even), input_raster=job.given_zones)
    elif job.given_zones and job.given_field:
        even = replace(_without_zones(even), input=job.given_zones, field=(job.given_field,))
    elif job.given_zones and even.field:
        even = replace(even, input=job.given_zones)
    elif job.given_zones:
        raise InputError(tr("Layer '{name}' needs a value field: set GIVEN_FIELD.", name=job.given_zones.name))
    needed = [layer for layer in (even.input, *even.coarse, even.table) if layer]
    if not needed or not all(layer == job.given_zones or is_local_file(layer) for layer in needed):
        raise InputError(tr("To compare it with an even spread, give the zones that it was made from as GIVEN_ZONES."))
    weights, quantity = _if_here(even.weights), Quantity.MEAN if is_mean else Quantity.COUNT
    even = replace(even, weights=weights, weight_field=even.weight_field if weights else None, quantity=quantity)
    return replace(
        even, mask=_if_here(even.mask), exclude=_if_here(even.exclude), template=job.input_raster, output=str(output)
    )


def _made_by(raster: Raster, band: int) -> Disaggregation | None:
    """None also for a rate or a prevalence, which is not in the units of its zones."""
    with suppress(KeyError, TypeError, ValueError, FinescaleError):
        made = json.loads(raster.tags["FINESCALE_JOB"])["parameters"]
        kept = {name: made[name] for name in _KEPT if name in made}
        kept["FIELD"] = [*made.get("FIELD", []), *made.get("PART_FIELDS", [])][band - 1 : band]
        even = make_job(ArealWeighting.algorithm, kept)
        is_mean = raster.tags["FINESCALE_QUANTITY"] == "mean"
        if isinstance(even, ArealWeighting) and even.is_mean == is_mean and "SAMPLE_SIZE_FIELD" not in made:
            return even
    return None


def _without_zones(job: Disaggregation) -> Disaggregation:
    return replace(
        job, input=None, field=(), table=None, zone_key=None, table_key=None, input_raster=None, input_rasters=()
    )


def _if_here(layer: Layer | None) -> Layer | None:
    """A map may come from anywhere, so no address in it is followed."""
    return layer if layer and is_local_file(layer) else None
