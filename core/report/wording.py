"""A paragraph on what ran that is fit for a paper, with its references."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..job.methods import ArealWeighting, Auto
from ..job.shared import Disaggregation
from ..job.tools import ApplyModel
from ..learning.recipe import RECIPE
from ..models.fit import Fit, Flat
from ..text import tr

if TYPE_CHECKING:
    from ..outputs.mapping import Mapped

TOBLER = (
    "Tobler, W. R. (1979). Smooth pycnophylactic interpolation for geographical regions. Journal of the American "
    "Statistical Association 74(367), 519–530."
)
MALONE = (
    "Malone, B. P., McBratney, A. B., Minasny, B. and Wheeler, I. (2012). A general method for downscaling earth "
    "resource information. Computers & Geosciences 41, 119–125."
)
FENDRICH = (
    "Fendrich, A. N., Helou Neto, E. S., Moreira, L. E. M. and Dourado Neto, D. (2022). A scalable method for the "
    "estimation of spatial disaggregation models. Computers & Geosciences."
)
DEWAGE = (
    "Pallegedara Dewage, S. N. S., Minasny, B. and Malone, B. (2020). Disaggregating a regional-extent digital soil "
    "map using Bayesian area-to-point regression kriging for farm-scale soil carbon assessment. SOIL 6, 359–369."
)
NANDI = (
    "Nandi, A. K. et al. (2023). disaggregation: an R package for Bayesian spatial disaggregation modeling. Journal "
    "of Statistical Software 106(11)."
)
MONTEIRO = (
    "Monteiro, J., Martins, B., Costa, M. and Pires, J. M. (2021). Geospatial data disaggregation through "
    "self-trained encoder–decoder convolutional models. ISPRS International Journal of Geo-Information 10(9), 619."
)
KYRIAKIDIS = (
    "Kyriakidis, P. C. (2004). A geostatistical framework for area-to-point spatial interpolation. Geographical "
    "Analysis 36(3), 259–289."
)
REFERENCES = {  # by the name that the text cites
    "Tobler 1979": TOBLER,
    "Malone et al. 2012": MALONE,
    "Fendrich et al. 2022": FENDRICH,
    "Pallegedara Dewage et al. 2020": DEWAGE,
    "Nandi et al. 2023": NANDI,
    "Monteiro et al. 2021": MONTEIRO,
    "Kyriakidis 2004": KYRIAKIDIS,
}
CITED = {  # by the key of a member of the automatic method's blend
    "dissever": "Malone et al. 2012",
    "boosting": "Malone et al. 2012",  # a member of some saved blends
    "laplacelm": "Fendrich et al. 2022",
    "atprk": "Pallegedara Dewage et al. 2020",
    "bayesianregression": "Nandi et al. 2023",
    "cnn": "Monteiro et al. 2021",
}


def method_text(job: Disaggregation, mapped: list[Mapped]) -> list[str]:
    """Fields that were mapped alike share a paragraph. Only what the paragraphs cite is listed."""
    fields: dict[str, list[str]] = {}
    for field in mapped:
        fields.setdefault(" ".join([*_sentences(job, field.fit), *_beyond_the_fit(job, field)]), []).append(
            f"'{field.field}'"
        )
    paragraphs = [f"{', '.join(names)}: {text}" if len(fields) > 1 else text for text, names in fields.items()]
    return paragraphs + [full for name, full in REFERENCES.items() if any(name in text for text in fields)]


def _sentences(job: Disaggregation, fit: Fit) -> Iterator[str]:
    if isinstance(fit.model, Flat):
        yield (
            tr("No model was fitted: each zone's value was shared among its cells in proportion to the weights.")
            if job.weights
            else tr("No model was fitted: each zone's value was spread evenly over its area.")
        )
        return
    if isinstance(job, ApplyModel):
        yield tr("The map is the prediction of a model that was fitted earlier, applied to the given covariates.")
    elif RECIPE in fit.diagnostics:
        yield tr(
            "No model was fitted: equal parts of each zone's count were shared in proportion to {layers}. Land cover "
            "put most of its part on built-up land, and none on water.",
            layers=", ".join(f"'{name}'" for name in fit.diagnostics[RECIPE]),
        )
    elif isinstance(job, Auto):
        yield from _blend(fit)
    elif isinstance(job, ArealWeighting):
        yield (
            tr("Each zone's value was shared among its cells by the given weights of their classes.")
            if job.class_weights
            else tr("Each zone's value was shared among its cells by weights that were learned from the zones.")
        )
    else:
        yield _published(job.algorithm)
    yield from _finish(job, fit)


def _blend(fit: Fit) -> Iterator[str]:
    members = fit.contest.members if fit.contest else ()
    named = (f"{title} {weight:.0%}" + (f" ({CITED[key]})" if key in CITED else "") for key, title, weight in members)
    yield tr(
        "Methods were compared by merging neighbouring zones, disaggregating the merged values and scoring the result "
        "on the real zones."
    )
    yield tr("The map blends: {members}.", members="; ".join(named))
    if any(key == "contrasts" for key, _, _ in members):
        yield tr(
            "The regression on contrasts learns the covariates' effects from how neighbouring zones differ, so that "
            "regional differences do not pass for effects."
        )


def _finish(job: Disaggregation, fit: Fit) -> Iterator[str]:
    finish = fit.finish
    if any(0 < reach < float("inf") for reach in finish.reaches):
        yield tr("Covariates that stand for their surroundings were smoothed first.")
    if finish.reach:
        yield tr("The prediction was smoothed over {metres:,.0f} m, the reach of the covariates.", metres=finish.reach)
    if finish.strength is not None and finish.strength < 1:
        yield tr(
            "Its pattern was kept at {share:.0%} of its strength, as far as the contrasts between neighbours support.",
            share=finish.strength,
        )
    if finish.smooth and job.preserve:
        yield tr("What it left of the zones' values was spread by area-to-point kriging (Kyriakidis 2004).")


def _beyond_the_fit(job: Disaggregation, field: Mapped) -> Iterator[str]:
    if job.sensor_blur:
        yield tr("The sensor's blur was taken as a Gaussian of {metres:,.0f} m, and undone.", metres=job.sensor_blur)
    if field.is_calibrated and field.trial and field.trial.coverage is None:
        yield tr("The limits were calibrated on the finer values.")
    elif field.is_calibrated:
        yield tr("The limits were calibrated on how far the model misses the differences between neighbouring zones.")
    elif field.is_calibrated is not None:
        yield tr("The limits are the model's own.")
    if field.trial:
        yield tr(
            "The map and its limits were tested on {count:,} finer values, and then adjusted to them.",
            count=field.trial.count,
        )


def _published(algorithm: str) -> str:
    return {
        "pycnophylactic": tr(
            "The map was made by pycnophylactic interpolation (Tobler 1979): it is the surface with the least "
            "squared differences between neighbouring cells that gives back the zones' values."
        ),
        "dissever": tr(
            "The map was made by the dissever algorithm (Malone et al. 2012): a first map was regressed on the "
            "covariates, the prediction was adjusted to the zones' values, and these steps were repeated."
        ),
        "laplacelm": tr(
            "An additive model with penalised smooths was fitted to the zones' values through the sum over their "
            "cells, by the Laplace approximation with Levenberg–Marquardt steps (Fendrich et al. 2022)."
        ),
        "atprk": tr(
            "The map was made by Bayesian area-to-point regression kriging (Pallegedara Dewage et al. 2020). A "
            "linear trend and a Matérn covariance at the support of the cells were inferred by Metropolis–Hastings "
            "sampling, and the prediction averages over the posterior."
        ),
        "bayesianregression": tr(
            "A Bayesian disaggregation regression (Nandi et al. 2023) was fitted by the Laplace approximation. It "
            "models the rate in each cell from the covariates and, unless turned off, a Matérn field and an effect "
            "per zone."
        ),
        "cnn": tr(
            "The map was made by self-training a U-Net (Monteiro et al. 2021): the network learned a first map from "
            "the covariates around each cell, its prediction was adjusted to the zones' values, and these steps "
            "were repeated."
        ),
    }[algorithm]
