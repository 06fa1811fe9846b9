"""The answers to a user's questions about a map. They end the log, and stand in the report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..job.legends import has_risk_map
from ..job.methods import Auto
from ..job.shared import Disaggregation
from ..job.tools import ApplyModel
from ..learning.recipe import RECIPE
from ..models.fit import Fit, Flat, Gain
from ..outputs.audit import EXACT
from ..text import tr
from .figures import error_text, length, shown
from .finer import against_even, left_of, measured, scaled
from .headline import headline, unit_of
from .targets import SIZES, TargetErrors, of_sizes, worth_learning

if TYPE_CHECKING:
    from ..outputs.mapping import Mapped
    from ..study.prepare import Prepared

MOST_FIELDS = 2  # of which the log tells
UNCERTAINTY_CELLS = 4_000_000  # on a larger grid the report maps the uncertainty only if it is an output
# Set by hand, for the wording alone.
WORTH_NAMING = 0.05  # of the pattern
HELD_MOSTLY, HELD_AT_WORST = 87, 48  # in 19 of 20 problems, and for any method and real case; from docs/accuracy.md


@dataclass(frozen=True)
class Answer:
    question: str
    sentences: tuple[str, ...]

    @property
    def line(self) -> str:
        """For the log."""
        return " ".join([self.question, *self.sentences])


def rasters_shown(job: Disaggregation, cells: int) -> list[str]:
    """The rasters that the report needs, whether or not they are outputs."""
    return ["OUTPUT", *["OUTPUT_UNCERTAINTY"] * (cells <= UNCERTAINTY_CELLS), *["OUTPUT_RATE"] * has_risk_map(job)]


def say_verdict(job: Disaggregation, prepared: Prepared, mapped: list[Mapped]) -> None:
    mapped, feedback = mapped[:1] if job.part_fields else mapped, prepared.study.feedback  # parts follow their total
    for field in mapped[: 1 if prepared.zones.is_series else MOST_FIELDS] if job.output_report else ():
        feedback.info(" ".join(headline(job, prepared, field)))
    for answer in verdict(job, prepared, mapped, mapped):
        feedback.info(answer.line)


def least_named(fit: Fit) -> float:
    """The share of the pattern from which on a layer is said to matter."""
    return min(WORTH_NAMING, max(fit.shares))


def layer_names(prepared: Prepared) -> list[str]:
    """In the order of a fit's `shares`."""
    study = prepared.study
    return [layer.name for layers in (study.covariates, prepared.steps, study.categorical) for layer in layers]


def verdict(job: Disaggregation, prepared: Prepared, mapped: list[Mapped], audited: list[Mapped]) -> list[Answer]:
    """Whether it adds up is told of all that are `audited`."""
    first = mapped[:MOST_FIELDS]

    def by_field(sentences: list[list[str]]) -> tuple[str, ...]:
        """What holds for one field alone gets its name."""
        if all(each == sentences[0] for each in sentences) and len(first) == len(mapped):
            return tuple(sentences[0])
        return tuple(f"'{field.field}': {' '.join(each)}" for field, each in zip(first, sentences) if each)

    errors = [[*_errors(job, prepared, field)] for field in first]
    learned = {field.field: field.learned for field in mapped if field.learned}
    answers = (
        Answer(tr("How far off is it?"), by_field(errors)),
        Answer(tr("Is that better than an even spread?"), by_field([[*_gains(job, field)] for field in first])),
        Answer(tr("Which covariates mattered?"), by_field([[*_covariates(job, prepared, f.fit)] for f in first])),
        Answer(SIZES, tuple(of_sizes(learned if job.learn_from_targets and not job.is_mean else {}))),
        Answer(tr("Does it add up?"), tuple(_adding_up(job, prepared, audited))),
        Answer(tr("What next?"), tuple(_next_steps(job, prepared, first))),
    )
    return [answer for answer in answers if answer.sentences]


def _errors(job: Disaggregation, prepared: Prepared, field: Mapped) -> Iterator[str]:
    if field.trial:
        yield from measured(field.trial, bool(job.weights))
    if areas := field.areas:
        error = error_text(areas.error[0], unit_of(prepared) if job.is_mean else "")
        yield tr("A cell of {size} is off by about {error} on average.", size=length(areas.metres[0]), error=error)
    if targets := TargetErrors.of(field.targets, job.is_mean):
        yield targets.sentence
    if areas or field.is_calibrated is not None:
        yield from _trust(job, field)
    elif not field.trial and (job.output_uncertainty or job.output_report):
        yield tr("This cannot be told: limits need more zones whose values differ.")
    if not job.output_report:
        yield tr("OUTPUT_REPORT tells for which size of area the map can be trusted.")
    yield from field.fit.remarks


def _trust(job: Disaggregation, field: Mapped) -> Iterator[str]:
    """Where the limits come from, and how far they can be believed."""
    if field.trial and field.trial.coverage is not None:
        yield from scaled(field.trial, job.level, field.fit.limits_of_expected)
    elif field.trial:
        yield tr("The zones are too few to give limits, so those rest on the finer values alone.")
    elif job.finer:
        yield tr("None of the finer values could test the limits, so they are only an estimate.")
    elif field.is_calibrated is not False:
        yield tr(
            "Errors and limits are an estimate from the zones. On other data, such 95% limits mostly held over "
            "{mostly}% of the true values, but at worst only {worst}%. About a hundred known values as FINER would "
            "settle it.",
            mostly=HELD_MOSTLY,
            worst=HELD_AT_WORST,
        )
    else:
        yield tr(
            "The limits are the model's own estimate, which on real ground has often been off by a factor of "
            "two. About a hundred known values as FINER would settle it."
        )


def _gains(job: Disaggregation, field: Mapped) -> Iterator[str]:
    """What was measured on the ground comes before any test on the zones."""
    trial = field.trial
    if job.learn_from_targets and field.learned and field.learned.tilt and isinstance(field.fit.model, Flat):
        yield tr("Only by what the targets' sizes have added.")
        return
    if job.finer and isinstance(field.fit.model, Flat):
        yield tr("Only where the finer values have changed it.")
        return
    if trial and trial.even_mae is not None:
        yield from against_even(trial)
        if (trial.gain and trial.gain.is_clear) or not field.fit.contest:
            return
        yield tr("The zones' own answer:")
    yield _gain(job, field.fit)


def _gain(job: Disaggregation, fit: Fit) -> str:
    if isinstance(fit.model, Flat):
        if job.weights:
            return tr("Each value is shared in proportion to '{name}'; that was not tested.", name=job.weights.name)
        return tr("No: the map is an even spread of each zone's value.")
    if RECIPE in fit.diagnostics:
        return tr("Too few zones to tell.")
    if not (fit.contest and fit.contest.over_areal) or isinstance(job, ApplyModel):
        if isinstance(job, Auto):
            return tr("Too few zones to tell.")
        return tr("This run did not test that. '{title}' does.", title=Auto.title)
    gain, tests = (
        fit.contest.over_areal,
        tr("Tests on merged neighbouring zones: {pairs:,}.", pairs=fit.contest.pairs),
    )
    if gain.is_clear:
        told = " ".join([tr("Yes."), tests, _saved(gain), tr("For single cells the gain is usually less.")])
    else:
        told = " ".join([tr("Hardly.") if gain.is_negligible else tr("Too few zones to tell."), tests, _saved(gain)])
    if job.weights:
        told += " " + tr("Even means in proportion to '{name}' here.", name=job.weights.name)
    return told


def _saved(gain: Gain) -> str:
    if gain.lower < -1:
        return tr("The tests cannot measure the gain.")
    return tr(
        "In the tests its error was {estimate}% as large, which could also be {least}% to {most}%.", **left_of(gain)
    )


def _covariates(job: Disaggregation, prepared: Prepared, fit: Fit) -> Iterator[str]:
    study, gain = prepared.study, fit.contest and fit.contest.of_covariates
    if not (study.covariates or study.categorical or prepared.steps) or isinstance(job, ApplyModel):
        return
    if isinstance(fit.model, Flat):
        yield tr("None: nothing could be learned from these zones.")
    elif RECIPE in fit.diagnostics:
        layers = ", ".join(f"'{name}'" for name in fit.diagnostics[RECIPE])
        yield tr(
            "Equal parts of each count follow {layers}. That is a fixed recipe, and was not learned.", layers=layers
        )
    elif not fit.shares:
        yield from [tr("That was not measured for this run.")] if job.output_report else []
    elif not any(fit.shares) or fit.finish.strength == 0 or (gain and gain.is_negligible):
        yield tr("None of them helped.")
    else:
        # Two Gaussians after each other are one whose variance is their sum.
        reaches = [math.hypot(layer.reach, fit.finish.reach) for layer in study.covariates]
        reaches += [fit.finish.reach] * (len(prepared.steps) + len(study.categorical))
        least = least_named(fit)
        ranked = sorted(zip(fit.shares, layer_names(prepared), reaches), reverse=True)
        named = (
            tr("'{name}' {share:.0%} (reach {metres:,.0f} m)", name=name, share=share, metres=reach)
            if reach
            else f"'{name}' {share:.0%}"
            for share, name, reach in ranked
            if share >= least
        )
        yield tr("The pattern inside the zones comes from: {layers}.", layers="; ".join(named))
        if idle := [f"'{name}'" for share, name, _ in ranked if share < least]:
            yield tr("Little or nothing comes from: {layers}.", layers="; ".join(idle))
        if gain:
            yield (
                tr("They beat a smooth surface.")
                if gain.is_clear
                else tr("Too few zones to tell whether they beat a smooth surface.")
            )
            yield _saved(gain)


def _adding_up(job: Disaggregation, prepared: Prepared, mapped: list[Mapped]) -> Iterator[str]:
    zones = prepared.zones
    if zones.source is None:
        return
    worst, count = (
        max(mapped, key=lambda field: field.audit.largest_error),
        int((~zones.unknown & (prepared.study.zones.weight > 0 if job.is_mean else True)).sum()),
    )
    audit = worst.audit
    if job.sensor_blur and job.preserve:
        gaps = np.abs(audit.placed + audit.unplaced - audit.given)
        yield tr(
            "Blurred by {blur:,.0f} m, as the sensor sees it, it misses the {count:,} cells of '{name}' by {mean} on "
            "average and {most} at most. Without that blur it is meant to differ from them.",
            blur=job.sensor_blur,
            count=count,
            name=zones.name,
            mean=shown(np.nanmean(gaps), 2),
            most=shown(np.nanmax(gaps), 2),
        )
    elif audit.largest_error < EXACT:
        yield tr("It gives back the value of each of the {count:,} zones of '{name}'.", count=count, name=zones.name)
    elif job.preserve and job.whole_numbers:
        yield tr("It gives back the value of each of the {count:,} zones, rounded to a whole number.", count=count)
    else:
        placed = audit.placed + audit.unplaced
        gaps = np.abs(placed - audit.given) / np.where(audit.given == 0, np.nan, np.abs(audit.given))
        zone = int(np.argmax(np.nan_to_num(gaps if (gaps > EXACT).any() else np.abs(placed - audit.given))))
        yield tr(
            "No: it is the model's own prediction. For its size, zone {zone} differs most: its '{field}' is given as "
            "{given}, and the map has {placed}.",
            zone=zones.label(zone),
            field=worst.field,
            given=shown(audit.given[zone]),
            placed=shown(placed[zone], 4 if job.is_mean else 3),
        )
        if not job.preserve and worst.fit.finish.reach:
            reach = length(worst.fit.finish.reach)
            yield tr("It was smoothed over {reach}, which moves some of it across the zones' borders.", reach=reach)
        yield from [] if job.preserve else [tr("Turn PRESERVE on if it must add up.")]
    if given_back := min(field.given_back for field in mapped):
        yield tr("It also gives back the values of finer polygons ({count:,}).", count=given_back)
    if not job.is_mean and any(np.nansum(np.abs(field.audit.unplaced)) > 0 for field in mapped):
        yield tr("What lies outside the grid or the mask is not on the map: see OUTPUT_ZONES.")


def _next_steps(job: Disaggregation, prepared: Prepared, mapped: list[Mapped]) -> Iterator[str]:
    if count := len(prepared.study.feedback.warnings):
        yield tr("Read the warnings ({count}).", count=count)
    if not job.learn_from_targets:
        yield from worth_learning(mapped[0].learned)
    if not (job.has_layers or job.weights):
        yield tr(
            "Only the zones shaped this map. A layer that shows where the quantity is, such as buildings for people, "
            "improves it more than another method would."
        )
        yield from [] if "OPEN_DATA" in job.unused else [tr("OPEN_DATA downloads such layers for you.")]
    elif any((test := field.fit.contest) and test.over_areal and not test.over_areal.is_clear for field in mapped):
        yield tr("Look for layers that follow the quantity more closely, or for smaller zones.")
    if job.preserve and (job.variance_field or job.variance_raster) and not job.sensor_blur:
        yield tr("The map repeats the zones' known errors. To have them smoothed away, turn PRESERVE off.")
    if not job.finer:
        yield tr(
            "The pattern inside a zone is an estimate. If you have finer data for any part, give them as FINER: they "
            "test the map, and then improve it."
        )
