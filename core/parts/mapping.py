"""Mapping a total, and then its parts as shares of it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..balancing.balance import Balanced
from ..inputs.features import Features
from ..job.parts import check_parts
from ..models.compound import Product
from ..models.fit import Fit, Flat
from ..models.kept import Kept
from ..outputs.mapping import Mapped, Mapper, Settled
from ..outputs.painter import Surface
from ..study.partvalues import EXACT
from ..study.prepare import Prepared
from ..study.problem import Problem
from ..text import tr
from ..uncertainty.misfit import whole_share
from .limits import PartErrors
from .raking import rake
from .shares import fit_share
from .total import weighted_by
from .whole import round_parts


def map_parts(mapper: Mapper, problem: Problem, fit: Fit) -> list[Mapped]:
    """The total exactly as without parts, then each part."""
    check_parts(mapper.job)  # again: only a saved model tells whether it is one of means
    with problem.study.feedback.stage("", 1 / len(mapper.prepared.zones.fields)):
        settled = mapper.settle(problem, fit)
        total = mapper.write(settled)
    with problem.study.feedback.stage(tr("Mapping the parts"), 1):
        return [total, *_parts(mapper, settled)]


def _parts(mapper: Mapper, settled: Settled) -> list[Mapped]:
    problem, fit, surface, quotas = settled.problem, settled.fit, settled.surface, settled.quotas
    job, study, feedback = mapper.job, problem.study, problem.study.feedback
    total, values = Kept(surface.model, study.workspace.store, "parts-total"), mapper.prepared.zones.values
    given = values[1:] / np.where(values[0] > 0, values[0], np.nan)
    with feedback.stage("", 0.5):
        weighted = weighted_by(study, total)
        patterns = [fit_share(weighted, given[part], job.seed) for part in feedback.steps(len(given), 0.5)]
        shares, means = rake(weighted, [pattern.score for pattern in patterns], given)
        roundings = round_parts(study, total, quotas, shares, means, job.seed) if quotas else [{}] * len(shares)
    written, errors = _as_written(mapper.prepared), None
    if job.has_targets or "OUTPUT_UNCERTAINTY" in mapper.outputs:
        errors = PartErrors.of(job, problem, surface, weighted, total, whole_share(written))
    mapped, ones = [], np.ones(len(study.zones))
    for part in feedback.steps(len(shares)):
        pattern, share = patterns[part], shares[part]
        rate = np.where(problem.rate == 0, 0, problem.rate * given[part])
        own = replace(problem, rate=rate, variance=None, lower=None, upper=None, field=1 + part)
        levels = np.where(np.isnan(surface.levels), problem.rate, surface.levels) * pattern.levels
        model = Balanced(Product(total, share), np.zeros(1), np.full(1, np.inf), ones, 0 * ones, levels)
        uncertainty = errors.of_part(own, model, share, given[part], pattern.levels, means[part]) if errors else None
        diagnostics = {"uses_covariates": pattern.uses_covariates, "log_evidence_for_covariates": pattern.evidence}
        described = Fit(Flat(), diagnostics=diagnostics, rate=None if fit.rate is None else rate)
        with feedback.quiet():  # what there is to say has been said of the total
            final = Surface(model, False, levels, uncertainty, density=surface.density)
            result = mapper.write(Settled(own, described, final, roundings[part]))
        notes = (
            (np.abs(written[part] - values[1 + part]) > EXACT * values[0], tr("was scaled to the total")),
            (np.isnan(written[part]) & ~np.isnan(values[1 + part]), tr("is what the other parts leave")),
        )
        mapped.append(replace(result, audit=replace(result.audit, notes=(*result.audit.notes, *notes))))
    return mapped


def _as_written(prepared: Prepared) -> np.ndarray:
    """Parts × zones, before they were made to add up."""
    zones, feedback = prepared.zones, prepared.study.feedback
    if not isinstance(zones.source, Features):
        raise TypeError("only polygons have parts")
    return np.array([zones.source.numbers(name, feedback) for name in zones.fields[1:]])[:, zones.rows]
