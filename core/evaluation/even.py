"""The even spread that a map is compared with: its zones' values by areal weighting, on the map's own grid."""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import FinescaleError, InputError
from ..execution.feedback import Feedback
from ..execution.workspace import Workspace
from ..inputs.raster import Raster, is_raster
from ..job import make_job
from ..job.methods import ArealWeighting
from ..job.options import Job, Layer
from ..job.shared import Disaggregation, Quantity
from ..job.tools import Validate
from ..job.values import is_local_file
from ..models.fit import WORTHWHILE
from ..numerics.scores import Comparison
from ..report.figures import shown, without_dust
from ..text import tr

# What an even spread keeps of the job that made a map: its zones with their values, and where those can be.
_KEPT = (
    *("INPUT", "INPUT_RASTER", "INPUT_RASTERS", "TABLE", "ZONE_KEY", "TABLE_KEY", "DECIMAL_MARK", "FIELD", "QUANTITY"),
    *("WEIGHTS", "WEIGHT_FIELD", "WEIGHT_KIND", "MASK", "EXCLUDE", "CELL_RULE"),
)
MISMATCH = 0.25  # of the zones' level; set by hand, beyond what two sources for the same quantity differ by
TILE = 1024


@dataclass(frozen=True)
class Even:
    """It is scored together with the map, where both have a value."""

    raster: Raster
    name: str
    of_map: Comparison
    own: Comparison

    @classmethod
    def of(
        cls, job: Validate, raster: Raster, is_mean: bool, workspace: Workspace, run: Callable[[Job], None]
    ) -> Even | str:
        """Or why there is none. Only zones that the user gave must be readable."""
        path = workspace.scratch / "even.tif"
        try:
            run(even := _job(job, raster, is_mean, path, workspace.feedback))
        except FinescaleError as error:
            if job.given_zones:
                raise
            return str(error)
        zones = (even.input or even.coarse[0]).name
        spread = Raster.open(Layer(str(path), zones))
        spread = replace(spread, bands=spread.bands[min(job.band, len(spread.bands)) - 1 :][:1])
        if not _agree(raster, spread):
            return tr(
                "The values of '{zones}' are not those that the map adds up to, so their even spread was not scored.",
                zones=zones,
            )
        name = tr("An even spread of '{zones}'", zones=zones)
        if even.weights:
            name = tr("Sharing '{zones}' by '{weights}' alone", zones=zones, weights=even.weights.name)
        return cls(spread, name, Comparison(raster.grid.cells), Comparison(raster.grid.cells))

    def add(self, predicted: np.ndarray, spread: np.ndarray, truth: np.ndarray) -> None:
        self.of_map.add(predicted + 0 * spread, truth)
        self.own.add(spread + 0 * predicted, truth)

    def verdict(self, of_all: int) -> str:
        scale = max(abs(self.own.lowest), abs(self.own.highest))
        ours, theirs = (without_dust(each.scores()["MAE"] or 0.0, scale) for each in (self.of_map, self.own))
        words = {"even": self.name, "mae": shown(theirs, 3)}
        if ours < (1 - WORTHWHILE) * theirs:
            told = tr(
                "{even} is off by {mae}, so the map saves {saved:.0%} of that error.", saved=1 - ours / theirs, **words
            )
        elif ours > (1 + WORTHWHILE) * theirs:
            told = tr("{even} is off by only {mae}, so the map is worse than that.", **words)
        else:
            told = tr("{even} is off by {mae}, so the map is about as good as that.", **words)
        if self.own.count < of_all:
            told += " " + tr("That is for the {count:,} that lie in the zones.", count=self.own.count)
        return told


def _agree(raster: Raster, spread: Raster) -> bool:
    """Whether both are at about the same level, unlike a rate and its counts, or zones that were changed since."""
    difference = level = 0.0
    for window in raster.grid.tiles(TILE):
        ours, theirs = raster.read(window, np.float64), spread.read(window, np.float64)
        difference, level = difference + np.nansum(ours - theirs), level + np.nansum(np.abs(theirs + 0 * ours))
    return bool(abs(difference) <= MISMATCH * level)


def _job(job: Validate, raster: Raster, is_mean: bool, output: Path, feedback: Feedback) -> Disaggregation:
    """From GIVEN_ZONES, and else from the job in a Finescale map. `InputError` says what is lacking."""
    even = _made_by(raster, job.band) or ArealWeighting()
    if job.given_zones and is_raster(job.given_zones):
        even = replace(_without_zones(even), input_raster=job.given_zones)
    elif job.given_zones and job.given_field:
        even = replace(_without_zones(even), input=job.given_zones, field=(job.given_field,))
    elif job.given_zones and even.field and (not even.table or is_local_file(even.table)):
        even = replace(even, input=job.given_zones)
    elif job.given_zones:
        raise InputError(tr("Layer '{name}' needs a value field: set GIVEN_FIELD.", name=job.given_zones.name))
    # A map may come from anywhere, so no address in it is followed.
    needed = [layer for layer in (even.input, *even.coarse, even.table) if layer]
    if not needed or not all(layer == job.given_zones or is_local_file(layer) for layer in needed):
        raise InputError(tr("To compare it with an even spread, give the zones that it was made from as GIVEN_ZONES."))
    for name in ("weights", "mask", "exclude"):
        if (layer := getattr(even, name)) and not is_local_file(layer):
            cleared: dict[str, Any] = {name: None}
            even = replace(even, **cleared)
            message = tr(
                "The map was made with '{name}', whose file is gone. The even spread lacks it, and is easier to beat.",
                name=layer.name,
            )
            feedback.warn(message)
    return replace(
        even,
        weight_field=even.weight_field if even.weights else None,
        quantity=Quantity.MEAN if is_mean else Quantity.COUNT,
        template=job.input_raster,
        output=str(output),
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
