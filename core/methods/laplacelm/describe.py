"""What people are told of a fit: each smooth with its band and its effective degrees of freedom."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...models.charts import convergence_chart, convergence_facts, given_against_modelled
from ...models.design import NODES, ClassBlock, CurveBlock
from ...models.fit import Chart, Fit, Flat, Series, estimate
from ...models.terms import Link, class_label
from ...numerics.normal import half_width
from ...text import tr
from .posterior import Posterior


def describe(posterior: Posterior, level: float) -> Fit:
    """A fit with parameters, diagnostics and charts, but no model."""
    design, working, root = posterior.design, posterior.working, posterior.root
    link, state = design.link, working.state
    freedom = 1 - (root**2).sum(axis=1) / working.variances(state.theta).prior
    parameters = {
        "intercept": estimate(state.coefficients[0], float(np.linalg.norm(root[0]))),
        "sigma": estimate(posterior.noise.variance**0.5),
    }
    smooths: dict[str, dict[str, Any]] = {}
    charts = []
    for block, part in zip(design.blocks, design.slices):
        smooths[block.name] = {"edf": float(freedom[part].sum())}
        if not isinstance(block, (CurveBlock, ClassBlock)):
            continue
        effect = block.basis.values @ state.coefficients[part]
        sd = np.linalg.norm(block.basis.values @ root[part], axis=1)
        if isinstance(block, ClassBlock):
            for code, own_effect, own_sd in zip(block.codes, effect, sd):
                parameters[class_label(block.name, code)] = estimate(own_effect, own_sd)
        charts.append(_effect_chart(block, effect, sd * half_width(level), link))
        (band,) = charts[-1].series
        smooths[block.name] |= {"x": band.x, "y": band.y, "lower": band.lower, "upper": band.upper}
    given, modelled = link.to_rate(working.hierarchy.observed), link.to_rate(working.at.fitted)
    charts += [given_against_modelled(given, {tr("Zones"): modelled}), convergence_chart(state)]
    diagnostics = {
        "link": link.name,
        "variance_power": posterior.law.power,
        "edf": float(freedom.sum()),
        "smooths": smooths,
        **convergence_facts(state),
    }
    return Fit(Flat(), parameters, diagnostics, tuple(charts))


def _effect_chart(block: CurveBlock | ClassBlock, effect: np.ndarray, margin: np.ndarray, link: Link) -> Chart:
    if link.is_identity:
        unit, effect, margin = tr("Effect on the rate"), effect * link.factor, margin * link.factor
    else:
        unit = tr("Effect on the log of the rate") if link.is_exponential else tr("Effect on the log odds")
    if isinstance(block, CurveBlock):
        series = Series.banded(block.axis.values(NODES)[::2], effect[::2], margin[::2])
        return Chart(block.name, block.name, unit, (series,))
    names = [f"{code:g}" for code in block.codes]
    return Chart(block.name, unit, "", (Series.banded(names, effect, margin, "bars"),))
