"""How each count is shared, with what the targets' sizes add."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..job.transfer import Transfer
from ..study.contrasts import Contrasts
from ..study.problem import Problem
from ..targets.sizes import Division, Learned, learn
from .crosswalk import Crosswalk
from .zoning import Zoning


@dataclass(frozen=True)
class Sharing:
    given: np.ndarray  # the zones' counts
    crosswalk: Crosswalk  # with the shares that are used
    learned: Learned  # if that was not asked for, what it would add
    left: float = 1.0  # the share of the zones' misfit that those shares leave

    def of_part(self, given: np.ndarray, zoning: Zoning) -> Sharing:
        """A part is shared like its total, however little it goes with it."""
        more = _compared(zoning.of_count(self.given), zoning.of_count(given))[1] if self.left < 1 else 0
        return self.followed_by(given, more)

    def followed_by(self, given: np.ndarray, more: float) -> Sharing:
        """Of other counts with the same shares, which leave so much `more` of their misfit."""
        return replace(self, given=given, left=min(self.left + more, 1))


def share_all(job: Transfer, counts: Mapping[str, np.ndarray], zoning: Zoning, plain: Crosswalk) -> dict[str, Sharing]:
    """Counts are shared like the largest that learns from the targets, so that their sums and ratios stay right. Only
    one that clearly does not go with that, as farmland does not with people, keeps its own shares."""
    overlay, placed = plain.overlay, plain.placed[zoning.order]
    division = Division(zoning.zone, overlay.target, plain.share, overlay.size, placed, overlay.target_size)
    tried = [*counts][: None if job.learn_from_targets else 1] if job.targets else []
    problems = {name: zoning.of_count(counts[name]) for name in tried}
    learned = {name: learn(problem, np.ones(len(placed)), division) for name, problem in problems.items()}
    found = {name: Sharing(given, plain, learned.get(name, Learned())) for name, given in counts.items()}
    leaders: list[str] = []
    for name in sorted(tried, key=lambda name: (not learned[name].tilt, -np.nansum(counts[name]))):
        for leader in leaders:
            goes_with, left = _compared(problems[leader], problems[name])
            if goes_with:
                found[name] = found[leader].followed_by(counts[name], left)
                break
        else:
            if job.learn_from_targets and (factor := learned[name].factor) is not None:
                tilted = replace(plain, share=plain.share * factor)
                found[name] = replace(found[name], crosswalk=tilted, left=learned[name].left)
                leaders.append(name)
    return found


def _compared(leader: Problem, problem: Problem) -> tuple[bool, float]:
    """Whether the problem may be in proportion to the leader, and the share of its squared contrasts that this leaves.

    Its contrasts have a slope of 1 on the leader's if it is, and of 0 if it goes by the weights alone.
    """
    rows = np.flatnonzero(leader.usable & problem.usable)
    if len(rows) < 3:
        return True, 1.0
    contrasts, weight = Contrasts(problem, rows), problem.study.zones.weight[rows]
    given, followed = (each.rate[rows].clip(0) for each in (problem, leader))
    modelled = contrasts.scaled(followed * (given @ weight) / max(followed @ weight, 1e-300))
    own, led = (contrasts.usual.centred(each) for each in (contrasts.observed, modelled))
    slope = own @ led / (led @ led + 1e-12)
    error = np.sqrt(np.mean((own - slope * led) ** 2) / (led @ led + 1e-12))
    return bool(slope + 2 * error > 0.5 or not given.any()), float((own - led) @ (own - led) / (own @ own + 1e-12))
