"""What the verdicts of the methods and of Transfer say of targets."""

from __future__ import annotations

from collections.abc import Iterator

from ..targets.sizes import Learned
from ..text import tr
from .cells import Cells
from .figures import shown, with_error

SIZES = tr("What did the targets' sizes add?")


def typical_target(targets: Cells) -> str:
    typical = targets.median()
    value, sd = with_error(typical.value, typical.sd)
    return tr("A typical target gets {value}, give or take {sd}.", value=value, sd=sd)


def of_sizes(learned: Learned) -> Iterator[str]:
    if not learned.tilt:
        yield tr("Nothing: the zones do not show that small targets are denser than was known already.")
        return
    yield tr(
        "As far as the zones bear it out, small targets were taken to be dense: other things being equal, one that is "
        "ten times as large holds {times} times as much. That moved {moved:.0%} of the count to other targets.",
        times=shown(10 ** (1 - learned.tilt), 2),
        moved=learned.moved,
    )


def worth_learning(learned: Learned | None) -> Iterator[str]:
    if learned and learned.is_clear:
        yield tr(
            "Turn on LEARN_FROM_TARGETS: the zones clearly show that small targets are dense. It would move "
            "{moved:.0%} of the count to other targets.",
            moved=learned.moved,
        )
