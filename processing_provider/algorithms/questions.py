"""Short dialogs, each for one question that users come with. They run the same jobs as the full ones."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

from ...core.job.methods import Auto
from ...core.job.options import Kind, Option
from ...core.job.statistical import BayesianRegression
from ...core.text import tr
from .. import guesses
from .base import EngineAlgorithm, Group

_REQUIRED = {"required": True}
# QGIS shows the name of a single field, but of several only their number, which would hide what was guessed.
_ONE_FIELD = {**_REQUIRED, "kind": Kind.FIELD, "help": tr("The field with each zone's number.")}
_TABLE = ("TABLE", "ZONE_KEY", "TABLE_KEY", "DECIMAL_MARK")
_TARGETS = ("TARGETS", "HEXAGON_SIZE", "H3_RESOLUTION", "LEARN_FROM_TARGETS")
_LAYER_ROLES = tr(
    "The counts may be in a spreadsheet. With no other layers, tick the built-up and land cover layers of the open "
    "data.\n"
    "Covariates are hints, such as buildings, night lights or roads: the zones teach how much each matters.\n"
    "Class rasters, under Advanced, hold codes, such as land cover: each class gets its own effect.\n"
    "Weights, also there, are knowledge: where they are zero there is nothing, and twice the weight holds "
    "twice as much."
)


class Question(EngineAlgorithm):
    section = Group.START
    key: ClassVar[str]
    title: ClassVar[str]
    shown: ClassVar[dict[str, dict[str, Any]]]  # inputs and outputs in their order, with what differs from the job's
    left_out: ClassVar[tuple[str, ...]]  # inputs that make no sense here; all others are under Advanced

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def map_name(self) -> str:
        return self.shown["OUTPUT"].get("label", tr("Map"))

    @classmethod
    def options(cls) -> list[Option]:
        known = {option.name: option for option in cls.job.options()}
        known |= {name: replace(known[name], default=value) for name, value in cls.defaults.items()}
        rest = (known[name] for name in known if name not in cls.shown and name not in cls.left_out)
        return [
            *(replace(known[name], advanced=False, **changes) for name, changes in cls.shown.items()),
            *(replace(option, advanced=True) for option in rest if not option.kind.is_output),
        ]


class CountsAlgorithm(Question):
    job = Auto
    key = "counts"
    title = tr("Turn counts into a fine map")
    page = "tutorial"
    keywords = tr("disaggregate, dasymetric, population, census, people, grid, density")
    summary = tr("Spreads each zone's count, such as its people, over small cells so that they add up to it.")
    advice = _LAYER_ROLES
    shown = {
        "INPUT": {**_REQUIRED, "help": tr("Polygons with known values.")},
        "TABLE": {},
        "FIELD": {**_ONE_FIELD, "label": tr("Count")},
        "OPEN_DATA": {},
        "COVARIATES": {"label": tr("Covariates: hints of where they are")},
        "TARGETS": {"label": tr("Targets: other polygons to fill")},
        "CELL_SIZE": {},
        "OUTPUT": _REQUIRED,
        "OUTPUT_UNCERTAINTY": {},
        "OUTPUT_TARGETS": {},
        "OUTPUT_ZONES": {},
        "OUTPUT_REPORT": {},
    }
    left_out = ("INPUT_RASTER", "INPUT_RASTERS", "VARIANCE_RASTER", "SENSOR_BLUR", "SIMULATIONS")

    def guess(self) -> dict[str, Any]:
        return guesses.zones_and_count() | guesses.FOR_TARGETS


class SharpenAlgorithm(Question):
    job = Auto
    key = "sharpen"
    title = tr("Sharpen a coarse raster")
    page = "tasks#sharpen-a-coarse-raster"
    keywords = tr("downscale, resolution, temperature, rainfall, soil, climate, satellite")
    summary = tr("Gives a coarse raster the detail of finer layers, while each coarse cell keeps its value.")
    advice = tr(
        "Covariates are fine layers that the quantity follows, such as elevation for temperature. The map gets the "
        "cells of the finest.\nThe values are taken as means. If each coarse cell holds a sum, such as people, say so."
    )
    shown = {
        "INPUT_RASTER": {**_REQUIRED, "label": tr("Coarse raster")},
        "QUANTITY": {},
        "OPEN_DATA": {},
        "COVARIATES": {"label": tr("Covariates: fine layers that it follows")},
        "CATEGORICAL": {"label": tr("Class rasters, such as land cover")},
        "CELL_SIZE": {},
        "OUTPUT": _REQUIRED,
        "OUTPUT_UNCERTAINTY": {},
        "OUTPUT_ZONES": {},
        "OUTPUT_REPORT": {},
    }
    left_out = ("INPUT", "INPUT_RASTERS", "FIELD", "PART_FIELDS", "VARIANCE_FIELD", *_TABLE, *_TARGETS, "SIMULATIONS")

    def guess(self) -> dict[str, Any]:
        return guesses.coarse_raster()


class RiskAlgorithm(Question):
    job = BayesianRegression
    key = "risk"
    title = tr("Map the risk of a disease")
    page = "tasks#map-the-risk-of-a-disease"
    keywords = tr("disease mapping, incidence, cases, health, epidemiology, rate")
    summary = tr("Estimates the cases per person in each cell, from the cases of zones and where people live.")
    advice = tr(
        "The population at risk says where cases can occur. Covariates, such as elevation or pollution, are what may "
        "raise or lower the risk.\nCases are taken as partly chance, so the map does not add up to each zone exactly."
    )
    shown = {
        "INPUT": {**_REQUIRED, "help": tr("Polygons with known values.")},
        "TABLE": {},
        "FIELD": {**_ONE_FIELD, "label": tr("Cases")},
        "WEIGHTS": {**_REQUIRED, "label": tr("Population at risk")},
        "COVARIATES": {"label": tr("Covariates: what may change the risk")},
        "OUTPUT_RATE": {**_REQUIRED, "label": tr("Risk")},
        "OUTPUT": {"label": tr("Expected cases")},
        "OUTPUT_UNCERTAINTY": {},
        "OUTPUT_ZONES": {},
        "OUTPUT_REPORT": {},
    }
    left_out = ("INPUT_RASTER", "INPUT_RASTERS", "VARIANCE_RASTER", "SENSOR_BLUR", *_TARGETS, "THRESHOLD")
    defaults = {"PREDICT_ZONE_EFFECT": True}  # the model shrinks it where cases are few, and many cases make it sure

    def guess(self) -> dict[str, Any]:
        return {**guesses.zones_and_count(guesses.CASES), **guesses.population()}
