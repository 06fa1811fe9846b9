"""The methods. Each module has ``fit(problem, job) -> Fit`` and is imported only when it runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..study.problem import Problem
    from .model import Fit


@dataclass(frozen=True)
class Method:
    module: str  # its first part is the algorithm's name
    effort: float  # the share of a typical run that the fit takes, for the progress bar

    def load(self) -> Callable[[Problem, Any], Fit]:
        return import_module(f".{self.module}", __name__).fit


METHODS = {
    method.module.partition(".")[0]: method
    for method in (
        Method("arealweighting", 0.02),
        Method("pycnophylactic", 0.6),
        Method("dissever", 0.4),
        Method("laplacelm", 0.55),
        Method("atprk", 0.75),
        Method("bayesianregression", 0.6),
        Method("cnn.training", 0.95),
        Method("auto", 0.92),
    )
}
