"""The least change to some shares that gives sets of them known sums.

Each set has one shift, which is added to the log odds of its members by their part in it. That is the change of least
relative entropy, and what raking a table converges to (Deming and Stephan 1940), here found by Newton's method.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

TOLERANCE, MOST_STEPS = 1e-8, 200  # of a shift


def shifted(share: np.ndarray, shift: np.ndarray) -> np.ndarray:
    raised = share * np.exp(shift.clip(-600, 600))
    return raised / (raised + (1 - share))


def shifts(
    members: sparse.csr_array,
    weight: np.ndarray,
    share: np.ndarray,
    goal: np.ndarray,
    give: np.ndarray,
    done: np.ndarray,
) -> np.ndarray:
    """`members` is items × sets, and `goal` each set's sum of weight × share. `share` holds the shifts `done` already.

    A set misses its goal by ``give × sinh(shift)``. So a small `give` costs nothing until the goals contradict each
    other, and then bounds the shifts.
    """
    change = np.zeros(len(goal))
    groups, group = connected_components(members.T @ members, directed=False)
    for _ in range(MOST_STEPS):
        now = shifted(share, members @ change)
        gap = goal - (weight * now) @ members - give * np.sinh(done + change)
        slopes = members.T @ sparse.diags_array(weight * now * (1 - now)) @ members
        slopes = slopes + sparse.diags_array(give * np.cosh(done + change))
        unit = sparse.diags_array(slopes.diagonal() ** -0.5)  # sets differ in size by many orders
        step = unit @ spsolve(sparse.csc_array(unit @ slopes @ unit), unit @ gap)
        # No slope changes faster than exponentially, so this damping never overshoots.
        longest = np.full(groups, 1e-300)
        np.maximum.at(longest, group, np.abs(step))
        change += step * (np.log1p(longest) / longest)[group]
        if longest.max() < TOLERANCE:
            break
    return done + change
