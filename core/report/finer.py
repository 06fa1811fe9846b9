"""What the finer values have shown, for the verdict."""

from __future__ import annotations

from collections.abc import Iterator

from ..finer.trial import Trial
from ..models.fit import Gain
from ..text import tr
from .figures import shown


def measured(trial: Trial, is_weighted: bool) -> Iterator[str]:
    yield tr(
        "Measured on the values of '{name}' ({count:,}) before it had seen them, the map was off by {mae} on average.",
        count=trial.count,
        name=trial.name,
        mae=shown(trial.mae, 3),
    )
    if trial.even_mae is not None:
        yield tr("{even} was off by {mae}.", even=yardstick(is_weighted), mae=shown(trial.even_mae, 3))


def yardstick(is_weighted: bool) -> str:
    return tr("Sharing by the weights alone") if is_weighted else tr("An even spread")


def scaled(trial: Trial, level: float, of_expected: bool) -> Iterator[str]:
    yield tr(
        "At first, the {level:.3g}% limits held {held:.0f}% of the finer values.",
        level=100 * level,
        held=100 * (trial.coverage or 0),
    )
    if of_expected:
        yield tr("They were left as they are, since true values scatter more than expected ones.")
    else:
        yield tr(
            "As far as so many values can tell, the errors are {factor} times as large as estimated, and the limits "
            "were set to that.",
            factor=shown(trial.factor, 2),
        )


def against_even(trial: Trial) -> Iterator[str]:
    gain = trial.gain
    if gain is None or (gain.lower < -1 and gain.upper >= 0):
        yield tr("Too few finer values to tell, or in too few zones.")
        return
    if gain.upper < 0:
        yield tr("No: on the finer values it is worse.")
        return
    yield tr("Yes.") if gain.is_clear else tr("Hardly.") if gain.is_negligible else tr("Too few finer values to tell.")
    yield tr(
        "On the finer values its error was {estimate}% as large, which for the whole map could be {least}% to {most}%.",
        **left_of(gain),
    )


def left_of(gain: Gain) -> dict[str, int]:
    """The percentages of the error that remain. Unlike a gain, those are never negative."""
    gains = {"estimate": gain.estimate, "least": gain.upper, "most": gain.lower}
    return {name: round(100 * (1 - value)) for name, value in gains.items()}
