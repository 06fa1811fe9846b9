"""Each count's shares, with what the targets' sizes add."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..study.contrasts import Contrasts
from ..study.problem import Problem
from ..targets.sizes import Division, Learned, learn
from .crosswalk import Crosswalk
from .zoning import Zoning


def learn_all(counts: Sequence[np.ndarray], zoning: Zoning, crosswalk: Crosswalk) -> list[Learned]:
    """A count that goes with a more tilted one, as households or cases go with people, is shared like it. So their
    sums and ratios stay right. One that does not, such as farmland, keeps its own shares."""
    overlay = crosswalk.overlay
    placed = crosswalk.placed[zoning.order]
    division = Division(zoning.zone, overlay.target, crosswalk.share, overlay.size, placed, overlay.target_size)
    problems = [zoning.of_count(values) for values in counts]
    found = [learn(problem, np.ones(len(placed)), division) for problem in problems]
    leaders: list[int] = []
    for number in sorted(range(len(found)), key=lambda number: -found[number].tilt):
        for leader in leaders:
            if (left := _left_by(problems[leader], problems[number])) < found[number].left:
                found[number] = _following(found[leader], left)
                break
        else:
            leaders += [number] * (found[number].factor is not None)
    return found


def of_part(total: Learned, zoning: Zoning, totals: np.ndarray, parts: np.ndarray) -> Learned:
    """A part is shared like its total, however little it goes with it."""
    return _following(total, _left_by(zoning.of_count(totals), zoning.of_count(parts))) if total.tilt else total


def _following(leader: Learned, left: float) -> Learned:
    return replace(leader, left=min(leader.left + left, 1))


def tilted(crosswalk: Crosswalk, learned: Learned) -> Crosswalk:
    return crosswalk if learned.factor is None else replace(crosswalk, share=crosswalk.share * learned.factor)


def _left_by(leader: Problem, problem: Problem) -> float:
    """The share of the problem's squared contrasts that remains if it is in proportion to the leader."""
    rows = np.flatnonzero(leader.usable & problem.usable)
    if len(rows) < 2 or not problem.has_contrasts:
        return np.inf
    contrasts, weight = Contrasts(problem, rows), problem.study.zones.weight[rows]
    given, followed = (each.rate[rows].clip(0) for each in (problem, leader))
    modelled = contrasts.scaled(followed * (given @ weight) / max(followed @ weight, 1e-300))
    left, whole = (np.mean(contrasts.usual.centred(contrasts.observed - each) ** 2) for each in (modelled, 0))
    return float(left / (whole + 1e-12))
