"""What the verdicts of the methods and of Transfer say of targets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ..execution.digest import some_of
from ..targets.sizes import Learned
from ..text import tr
from ..uncertainty.areas import mean_error
from .figures import percent, shown, without_dust

SIZES = tr("What did the targets' sizes add?")
MOST_GROUPS = 3


@dataclass(frozen=True)
class TargetErrors:
    error: float  # on average, in the values' units
    relative: float  # as for `AreaErrors`
    is_mean: bool

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray], is_mean: bool) -> TargetErrors | None:
        """From the targets' values and standard deviations; None without those."""
        if "sd" not in columns or not (known := np.isfinite(columns[""] + columns["sd"])).any():
            return None
        values, error = columns[""][known], float(mean_error(columns["sd"][known]).mean())
        yardstick = np.abs(values - values.mean() * is_mean).mean()
        return cls(without_dust(error, np.abs(values).mean()), error / yardstick if yardstick else 0.0, is_mean)

    @property
    def figure(self) -> str:
        return shown(self.error, 2) if self.is_mean else percent(self.relative)

    @property
    def sentence(self) -> str:
        if self.is_mean:
            return tr("A target is off by about {error} on average.", error=shown(self.error, 2))
        return tr(
            "A target is off by about {error} on average, which is {share} of what it holds.",
            error=shown(self.error, 2),
            share=self.figure,
        )


def of_sizes(fields: Mapping[str, Learned]) -> Iterator[str]:
    """Once for all fields that were shared alike."""
    groups: dict[str, list[str]] = {}
    for name, learned in fields.items():
        groups.setdefault(_added(learned), []).append(f"'{name}'")
    for told, names in [*groups.items()][:MOST_GROUPS]:
        yield told if len(groups) == 1 else f"{some_of(names)}: {told}"
    if len(groups) > 1:
        yield tr(
            "These counts were not shared alike, so do not divide one by another. Groups of one total keep together if "
            "you give them as PART_FIELDS."
        )


def _added(learned: Learned) -> str:
    if not learned.tilt:
        return tr(
            "Nothing. That takes targets of unequal size, and enough zones which show that the small ones are denser "
            "than they were taken to be."
        )
    return tr(
        "As far as the zones bear it out, small targets were taken to be dense: other things being equal, one that is "
        "ten times as large holds {times:.1f} times as much. That moved {moved:.0%} of the count to other targets.",
        times=10 ** (1 - learned.tilt),
        moved=learned.moved,
    )


def worth_learning(learned: Learned | None) -> Iterator[str]:
    if learned and learned.is_clear:
        yield tr(
            "Turn on LEARN_FROM_TARGETS: the zones clearly show that small targets are dense. It would move "
            "{moved:.0%} of the count to other targets.",
            moved=learned.moved,
        )
