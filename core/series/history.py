"""What is kept of the fields that have been mapped. Of a long series that is a few numbers for each step."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..job.shared import Disaggregation
from ..outputs.audit import EXACT, Audit, totals
from ..outputs.mapping import Mapped
from ..study.prepare import Prepared
from ..text import tr

LONG = 50  # steps; five columns for each of more would not fit the 255 that a shapefile's table should have
AMOUNTS = ("given", "modelled", "placed", "unplaced")


@dataclass(frozen=True)
class Step:
    level: float  # the zones' mean, or their total count; NaN for an empty step
    lowest: float  # of the zones
    highest: float
    known: int  # zones with a value
    summary: dict[str, Any]


class _RunningAudit:
    """For each zone, the sum of its counts or the average of its means, over the steps in which it has a value."""

    def __init__(self, zones: int, is_mean: bool) -> None:
        self.is_mean, self.steps, self.sums = is_mean, np.zeros(zones), np.zeros((len(AMOUNTS), zones))
        self.notes: dict[str, np.ndarray] = {}

    def add(self, audit: Audit) -> None:
        known = ~np.isnan(audit.given)
        self.steps += known
        self.sums += np.nan_to_num([getattr(audit, name) for name in AMOUNTS]) * known
        for which, text in audit.notes:
            self.notes[text] = self.notes.get(text, False) | which

    def audit(self) -> Audit:
        given, modelled, placed, unplaced = self.sums / np.where(
            self.steps > 0, self.steps if self.is_mean else 1, np.nan
        )
        notes = tuple((which, tr("{note} (in one step or more)", note=text)) for text, which in self.notes.items())
        return Audit(given, modelled, placed, unplaced, notes)


class History:
    def __init__(self, job: Disaggregation, prepared: Prepared) -> None:
        self.job, self.prepared, zones = job, prepared, prepared.zones
        self.is_long = zones.is_series and len(zones.fields) > LONG
        self.steps: list[Step] = []
        self.mapped: list[Mapped] = []  # without what no output needs
        self._running = _RunningAudit(len(zones), job.is_mean)
        self._varied: Mapped | None = None
        self._worst: Mapped | None = None

    def add(self, mapped: Mapped) -> None:
        described = replace(mapped, fit=mapped.fit.described())
        self.steps.append(self._step(described))
        given = mapped.audit.given[~np.isnan(mapped.audit.given)]
        if self.prepared.zones.is_series and mapped.band == self.prepared.zones.most_varied:
            self._varied = described
        if given.size and mapped.audit.largest_error > (self._worst.audit.largest_error if self._worst else EXACT):
            self._worst = described
        kept = mapped if self.job.output_model else described
        if self.is_long:
            if given.size:
                self._running.add(mapped.audit)
            nothing = np.zeros(0)
            kept = Mapped(
                kept.field,
                kept.fit if self.job.output_model else replace(kept.fit, parameters={}, diagnostics={}, charts=()),
                Audit(nothing, nothing, nothing, nothing, ()),
                kept.targets if self.job.output_targets else {},
                kept.band,
            )
        self.mapped.append(kept)

    def _step(self, mapped: Mapped) -> Step:
        fit, given, weight = mapped.fit, mapped.audit.given, self.prepared.study.zones.weight
        summary = {"parameters": fit.parameters, "totals": totals(mapped.audit, mapped.targets, self.job.is_mean)}
        if mapped.trial:
            summary["finer"] = mapped.trial.figures
        if mapped.areas:
            summary["areas"] = mapped.areas
        if mapped.learned and self.job.learn_from_targets:
            summary["sizes"] = mapped.learned.figures
        if not self.is_long:
            summary |= {"diagnostics": fit.diagnostics, "charts": fit.charts}
        known = ~np.isnan(given) & (weight > 0)
        if not known.any():
            return Step(np.nan, np.nan, np.nan, 0, summary)
        given = given[known]
        level = np.average(given, weights=weight[known]) if self.job.is_mean else given.sum()
        return Step(float(level), float(given.min()), float(given.max()), len(given), summary)

    @property
    def audits(self) -> list[Audit]:
        return [self._running.audit()] if self.is_long else [mapped.audit for mapped in self.mapped]

    @property
    def shown(self) -> list[Mapped]:
        """All fields; or of a series the step whose zones differ most, and the worst of any that do not add up."""
        zones = self.prepared.zones
        if not (varied := self._varied):
            return self.mapped
        steps = [varied, self._worst] if self._worst and self._worst is not varied else [varied]
        quantity = (zones.legend and zones.legend.name) or zones.name
        return [replace(step, field=f"{quantity}, {step.field}") for step in steps]

    def summary(self) -> dict[str, Any]:
        """Of the first field with values, and under `fields` of each."""
        zones = self.prepared.zones
        first = next((step for step in self.steps if step.known), self.steps[0]).summary
        if self.is_long:
            fit = self.shown[0].fit
            first = self.steps[self.shown[0].band].summary | {"diagnostics": fit.diagnostics, "charts": fit.charts}
        fields = {name: step.summary for name, step in zip(zones.fields, self.steps)}
        time = {"time": {"units": zones.time.units, "calendar": zones.time.calendar}} if zones.time else {}
        return first | time | ({"fields": fields} if len(fields) > 1 else {})
