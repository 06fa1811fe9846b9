"""The file of a fitted model, and its use on another study. The format is described in ``docs/formats.md``."""

from __future__ import annotations

import json
import math
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..execution import codec
from ..geometry.grid import Grid
from ..inputs.quantity import AMOUNT, SIGNED, Range
from ..job.opendata import OpenLayer
from ..job.shared import Disaggregation, Quantity
from ..job.tools import ApplyModel
from ..methods import METHODS
from ..models.fit import Fit, Flat
from ..models.terms import move
from ..opendata.sources import Order
from ..study.bounds import Bounds
from ..study.prepare import Prepared, Wanted
from ..study.problem import Problem
from ..study.recipes import Recipe, model_names, recipes_of, with_recipes, with_weight_recipe
from ..study.study import Study
from ..study.tile import Tile
from ..study.zones import Zones
from ..text import tr
from .summary import version

FORMAT = 1
MOST_BYTES = 2**30
MOST_JSON_BYTES = 2**26
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    RecursionError,
    NotImplementedError,
    RuntimeError,
    MemoryError,
)


@codec.storable("saved model")
@dataclass(frozen=True)
class SavedModel:
    grid: Grid
    is_mean: bool
    weights: str | None  # the name of the layer that the rate is per unit of
    bounds: tuple[float | None, float | None]
    covariates: dict[str, tuple[float, float]]  # name: lowest, highest; in the model's order
    categorical: dict[str, np.ndarray]  # name: codes
    fields: tuple[str, ...]
    fits: tuple[Fit, ...]
    recipes: tuple[Recipe, ...] = ()  # of the vector covariates
    weight_recipe: Recipe | None = None
    ranges: tuple[Range, ...] = ()  # for each field, the bounds that a mean had if the user set none
    open_data: Order | None = None
    suits_zones: bool = False  # else a grid that nothing sets has about 1,000 cells on a side, as when it was fitted
    empties_water: bool = False  # that of the open land cover

    @property
    def reads_literally(self) -> bool:
        """A model without `ranges` was fitted on scales as GDAL gives them, and on a map that went beyond the coast."""
        return not self.ranges

    @property
    def is_prevalence(self) -> bool:
        """Format 1 records the likelihood nowhere else, so this key of the diagnostics is part of it."""
        return any(fit.diagnostics.get("family") == "binomial" for fit in self.fits)

    def settle(self, job: ApplyModel) -> ApplyModel:
        """The job with what the model decides."""
        if not self.is_mean and self.weights and not job.weights:
            raise InputError(tr("The model predicts counts per unit of '{name}': set WEIGHTS.", name=self.weights))
        if not self.is_mean and job.weights and not self.weights:
            raise InputError(tr("The model predicts counts per km², so it cannot take WEIGHTS: use MASK instead."))
        has_zones = job.input or job.coarse
        if has_zones and self.is_prevalence:
            raise InputError(tr("A model of a survey's prevalence cannot be balanced to zones: remove them."))
        if not has_zones and all(isinstance(fit.model, Flat) for fit in self.fits):
            raise InputError(
                tr("The model learned no pattern, so it needs zones to spread: set INPUT or INPUT_RASTER.")
            )
        lower, upper = (own if given is None else given for given, own in zip((job.lower, job.upper), self.bounds))
        job = replace(job, quantity=Quantity.MEAN if self.is_mean else Quantity.COUNT, lower=lower, upper=upper)
        if self.weight_recipe and not self.is_mean:
            job = with_weight_recipe(job, self.weight_recipe)
        if self.reads_literally:
            covariates = tuple(replace(layer, literal_scale=True) for layer in job.covariates)
            job = replace(job, covariates=covariates, weights=job.weights and replace(job.weights, literal_scale=True))
        if self.open_data:
            job = replace(job, open_data=tuple(map(OpenLayer, self.open_data.layers)))
        job.check()
        return with_recipes(job, self.recipes)

    def match(self, job: ApplyModel) -> Wanted:
        covariates, categorical = model_names(job, self.recipes)
        for parameter, needed, given in (
            ("COVARIATES", self.covariates, covariates),
            ("CATEGORICAL", self.categorical, categorical),
        ):
            if missing := [name for name in needed if name not in given]:
                message = tr(
                    "The model needs {missing} in {parameter}, which has: {given}. Add the layer, or say which is "
                    "which in COVARIATE_NAMES.",
                    missing=", ".join(f"'{name}'" for name in missing),
                    parameter=parameter,
                    given=", ".join(given) or "–",
                )
                raise InputError(message)
        positions = tuple(map(covariates.index, self.covariates)), tuple(map(categorical.index, self.categorical))
        order = self.open_data
        order = order and Order.of(order.layers, job.open_data_year or order.year, order.metres)
        return Wanted(*positions, not self.reads_literally, order, self.suits_zones, self.empties_water)

    def with_bounds(self, zones: Zones) -> Zones:
        """The bounds of the fit hold where the zones bear them out."""
        if self.ranges:
            ranges = [self.ranges[position] for position in self._positions(zones)]
        else:
            negative = (zones.has_negatives if zones.time else (values < 0).any() for values in zones.values)
            ranges = [SIGNED if is_negative or zones.source is None else AMOUNT for is_negative in negative]
        return replace(zones, stated=tuple((own, (own[0], None), SIGNED) for own in ranges))

    def _positions(self, zones: Zones) -> list[int]:
        """Of the saved field for each of the zones'."""
        fields = zones.fields
        if set(fields) <= set(self.fields):
            return [self.fields.index(field) for field in fields]
        # Steps that were named by their end, or by when they were forecast, now have other dates.
        may_be_renamed = set(fields).isdisjoint(self.fields) or (self.reads_literally and zones.time)
        if len(self.fits) == 1 or (len(fields) == len(self.fits) and may_be_renamed):
            return [field % len(self.fits) for field in range(len(fields))]
        raise InputError(
            tr("The model holds the fields {names}: give one value field for each.", names=", ".join(self.fields))
        )

    def transfer(self, prepared: Prepared) -> Callable[[Problem], Fit]:
        """In place of a method's ``fit``: the saved fit of each field, moved to the new grid and classes."""
        study, positions = prepared.study, self._positions(prepared.zones)
        outside = self._outside(study)
        size = math.prod(self.grid.spacing()) / math.prod(study.grid.spacing())

        def fit(problem: Problem) -> Fit:
            saved = self.fits[positions[problem.field]]
            noise = saved.noise
            if noise and not noise.per_weight:
                noise = replace(noise, variance=noise.variance * size)
            try:
                moved = move(replace(saved, noise=noise), self.grid, study)
                moved.model.predict(study.source.load(study.keys[0]).take(slice(8)))
            except _DAMAGE as error:
                raise InputError(
                    tr("The model is damaged ({reason!r}): fit and save it again.", reason=error)
                ) from None
            return replace(moved, diagnostics={**saved.diagnostics, "outside_fitted_range": outside})

        return fit

    def _outside(self, study: Study) -> dict[str, int]:
        """How many pieces hold a value or a class that the fit never saw."""
        unseen = [~np.isin(layer.codes, codes) for layer, codes in zip(study.categorical, self.categorical.values())]
        counts = np.sum(list(study.map(partial(_count_outside, tuple(self.covariates.values()), unseen))), axis=0)
        outside = dict(zip([*self.covariates, *self.categorical], counts.tolist()))
        top, left, height, width = study.extent
        along = np.linspace(0.02, 0.98, 25)
        places = study.grid.to_world(*np.meshgrid(left + along * width, top + along * height))
        column, row = self.grid.locate(study.grid.crs, *places)
        away = 1 - np.mean((column >= 0) & (column <= self.grid.width) & (row >= 0) & (row <= self.grid.height))
        if away > 0.25:
            message = tr(
                "About {percent:.0f}% of the map lies outside the fitted area. Only the covariates' effects carry "
                "over there.",
                percent=100 * away,
            )
            study.feedback.warn(message)
        for name, count in outside.items():
            if count:
                study.feedback.warn(
                    tr(
                        "'{name}' is outside what the model was fitted on in {count:,} cells ({percent:.2g}%).",
                        name=name,
                        count=count,
                        percent=100 * count / study.pieces,
                    )
                )
        for layer, is_new in zip(study.categorical, unseen):
            if is_new.any():
                message = tr(
                    "Class {codes} of '{name}' is new to the model, and was taken for an ordinary one. If it holds "
                    "nothing, as water does, give its places as EXCLUDE.",
                    codes=", ".join(f"{code:g}" for code in layer.codes[is_new][:10]),
                    name=layer.name,
                )
                study.feedback.warn(message)
        return outside


def _count_outside(ranges: tuple[tuple[float, float], ...], unseen: list[np.ndarray], tile: Tile) -> np.ndarray:
    beyond = [(values < low) | (values > high) for values, (low, high) in zip(tile.covariates, ranges)]
    beyond += [shares @ new.astype(float) > 0 for shares, new in zip(tile.classes, unseen)]
    return np.array([np.count_nonzero(cells) for cells in beyond], int)


def save(path: Path, job: Disaggregation, prepared: Prepared, fits: list[Fit]) -> None:
    study, zones = prepared.study, prepared.zones
    is_positive_count = not (job.is_mean or zones.has_negatives)
    found = (zones.bounds(field) if job.is_mean else Bounds() for field in range(len(fits)))
    model = SavedModel(
        study.grid,
        job.is_mean,
        job.weights.name if job.weights else None,
        (0.0 if job.lower is None and is_positive_count else job.lower, job.upper),
        {covariate.name: (covariate.lowest, covariate.highest) for covariate in study.covariates},
        {layer.name: layer.codes for layer in study.categorical},
        zones.fields[: len(fits)],
        tuple(replace(fit, model=getattr(fit.model, "portable", fit.model), components={}, rate=None) for fit in fits),
        *recipes_of(job, study.grid),
        ranges=tuple((bounds.lower, bounds.upper) for bounds in found),
        open_data=prepared.order,
        suits_zones=True,
        empties_water=bool(prepared.cutter.water),
    )
    codec.save(path, model, {"format": FORMAT, "version": version(), "algorithm": job.algorithm}, compress=True)


def load(path: str) -> SavedModel:
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if size > MOST_BYTES or archive.getinfo(codec.CONTENT).file_size > MOST_JSON_BYTES:
                raise InputError(
                    tr(
                        "Model '{path}' unpacks to {size:.2f} GB, more than any fit gives: check its origin.",
                        path=path,
                        size=size / 1e9,
                    )
                )
            header = json.loads(archive.read(codec.CONTENT))
        if header["format"] > FORMAT:
            raise InputError(
                tr("'{path}' has format {version!r}: update Finescale to open it.", path=path, version=header["format"])
            )
        METHODS[header["algorithm"]].load()  # which declares its classes
        model = codec.load(path)
        if not isinstance(model, SavedModel):
            raise TypeError("no model")
        return model
    except OSError as error:
        raise InputError(tr("Cannot read '{path}': {reason}.", path=path, reason=error.strerror)) from None
    except _DAMAGE as error:
        raise InputError(
            tr(
                "'{path}' is damaged or is no Finescale model ({reason!r}): fit and save it again.",
                path=path,
                reason=error,
            )
        ) from None
