"""A paragraph on each method that is fit for a paper, with its references."""

from __future__ import annotations

from ..text import tr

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


def method_text(algorithm: str) -> list[str]:
    return {
        "arealweighting": [
            tr(
                "Each zone's value was shared among its cells by areal weighting: in proportion "
                "to area or to the given weights and, where covariates or classes were given without a table of "
                "weights, to weights learned from the zones by non-negative least squares."
            )
        ],
        "pycnophylactic": [
            tr(
                "The map was made by pycnophylactic interpolation (Tobler 1979): it is the surface with the least "
                "squared differences between neighbouring cells that gives back the zones' values."
            ),
            TOBLER,
        ],
        "dissever": [
            tr(
                "The map was made by the dissever algorithm (Malone et al. 2012): a first map was regressed on the "
                "covariates, the prediction was adjusted to the zones' values, and these steps were repeated."
            ),
            MALONE,
        ],
        "laplacelm": [
            tr(
                "An additive model with penalised smooths of the covariates and of location was fitted to the zones' "
                "values through the sum over their cells, by the Laplace approximation with Levenberg–Marquardt steps "
                "(Fendrich et al. 2022). Limits hold the uncertainty of the smooths and each cell's own scatter."
            ),
            FENDRICH,
        ],
        "atprk": [
            tr(
                "The map was made by Bayesian area-to-point regression kriging (Pallegedara Dewage et al. 2020). A "
                "linear "
                "trend and a Matérn covariance at the support of the cells were inferred by Metropolis–Hastings "
                "sampling, and the prediction and its limits average over the posterior."
            ),
            DEWAGE,
        ],
        "bayesianregression": [
            tr(
                "A Bayesian disaggregation regression (Nandi et al. 2023) was fitted by the Laplace approximation. It "
                "models the rate in each cell from the covariates and, unless turned off, a Matérn field and an effect "
                "per zone. Limits are quantiles of posterior draws."
            ),
            NANDI,
        ],
        "cnn": [
            tr(
                "The map was made by self-training a U-Net (Monteiro et al. 2021): the network learned a first map "
                "from "
                "the covariates around each cell, its prediction was adjusted to the zones' values, and these steps "
                "were repeated."
            ),
            MONTEIRO,
        ],
        "auto": [
            tr(
                "Several disaggregation methods were compared by merging neighbouring zones, disaggregating the merged "
                "values and scoring the result on the real zones. The map is their blend with non-negative weights "
                "that "
                "sum to one. Its limits are scaled from the held-out errors of zones down to single cells."
            ),
            TOBLER,
            MALONE,
            FENDRICH,
            DEWAGE,
            NANDI,
            MONTEIRO,
        ],
        "applymodel": [
            tr("The map is the prediction of a model that was fitted earlier, applied to the given covariates.")
        ],
    }[algorithm]
