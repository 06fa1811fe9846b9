"""The methods. Each module has ``fit(problem, job) -> Fit`` and is imported only when it runs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..models.fit import Fit
    from ..study.problem import Problem


@dataclass(frozen=True)
class Method:
    module: str  # its first part is the algorithm's name
    effort: float  # the share of a typical run that the fit takes, for the progress bar
    has_trend: bool = False  # whether its own model keeps regional differences apart from the covariates' effects
    tests_itself: bool = False  # whether it already weakens a pattern that the zones do not support
    takes_legends: bool = True  # whether it starts from what the classes of a known land cover map mean

    def load(self) -> Callable[[Problem, Any], Fit]:
        return import_module(f".{self.module}", __name__).fit

    def prepare(self, guides: list[Problem], job: Any) -> Callable[[Problem], Fit]:
        """The fit for fields like these. A module with a function `prepare` learns from them once for all."""
        module = import_module(f".{self.module}", __name__)
        return module.prepare(guides, job) if hasattr(module, "prepare") else partial(module.fit, job=job)


METHODS = {
    method.module.partition(".")[0]: method
    for method in (
        Method("arealweighting", 0.02),
        Method("pycnophylactic", 0.6),
        Method("dissever", 0.4),
        Method("laplacelm", 0.55, has_trend=True, tests_itself=True),
        Method("atprk", 0.75, has_trend=True, tests_itself=True, takes_legends=False),
        Method("bayesianregression", 0.6, has_trend=True, tests_itself=True, takes_legends=False),
        Method("cnn.training", 0.95),
        Method("auto", 0.92, tests_itself=True),
    )
}
