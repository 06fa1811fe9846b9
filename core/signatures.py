"""A job's parameters as a Python signature and as help, so that they are declared only once."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Container
from inspect import Parameter, Signature
from typing import Any, TypeVar

from .job import JOBS
from .job.opendata import OpenData
from .job.options import Job, Kind, Option
from .job.shared import Disaggregation
from .job.tools import ApplyModel

F = TypeVar("F", bound=Callable[..., Any])
HELP_WIDTH = 104
ZONES = "INPUT"  # which a function takes as `zones`, its first argument
ZONES_HELP = "Polygons with known values, a coarse raster whose cells are the zones, or a list of such rasters."
LISTENER_HELP = "Called with each progress, info and warning event."

# The aliases are those of `api`. Any other kind is a layer, which may be a vector layer.
_TYPES = {
    Kind.RASTER: "Source",
    Kind.RASTERS: "Source | Sequence[Source]",
    Kind.FIELD: "str",
    Kind.FIELDS: "str | Sequence[str]",
    Kind.BOOLEAN: "bool",
    Kind.INTEGER: "int",
    Kind.NUMBER: "float",
    Kind.TEXT: "str",
    Kind.CRS: "str | CRS",
    Kind.EXTENT: "str",
    Kind.SHEET: "Source | DataFrame",
    Kind.TABLE: "Mapping[Any, float] | Sequence[Sequence[float]]",
    Kind.FILE: "FilePath",
    Kind.FOLDER: "FilePath",
}


class Code(str):
    """An annotation, which a signature shows without quotes."""

    def __repr__(self) -> str:
        return str(self)


def signature(job: type[Job]) -> Signature:
    """The zones and their field come first; all else is taken by keyword.

    `Disaggregation` itself stands for any method: it also takes the method's name, and that method's own parameters.
    """
    leading, keywords = [], []
    for option in _options(job):
        if option.name == ZONES:
            leading.append(_zones(job))
        elif option.name == "FIELD":
            leading.append(_parameter(option).replace(kind=Parameter.POSITIONAL_OR_KEYWORD))
        else:
            keywords.append(_parameter(option))
    keywords.append(Parameter("listener", Parameter.KEYWORD_ONLY, default=None, annotation=Code("Listener | None")))
    if job is Disaggregation:
        methods = Code(f"{_literal(_methods())} | str")
        leading.append(Parameter("method", Parameter.POSITIONAL_OR_KEYWORD, default="auto", annotation=methods))
        keywords.append(Parameter("parameters", Parameter.VAR_KEYWORD, annotation=Code("Any")))
    return Signature(leading + keywords, return_annotation=Code("Result"))


def help_text(job: type[Job], introduction: str, without: Container[str] = ()) -> str:
    meanings = {option.name.lower(): _meaning(option) for option in _options(job)}
    meanings |= {
        "zones": ZONES_HELP if issubclass(job, Disaggregation) else meanings.get(ZONES.lower(), ""),
        "listener": LISTENER_HELP,
        "method": "The algorithm's name.",
        "parameters": "The method's own: see its function, such as `finescale.dissever`.",
    }
    lines = [introduction, "", "Parameters", "----------"]
    for name in signature(job).parameters:
        if name in without:
            continue
        lines += [name, *textwrap.wrap(meanings[name], HELP_WIDTH, initial_indent="    ", subsequent_indent="    ")]
    if without:
        lines += ["others", "    As in `disaggregate`."]
    if job.figures:
        lines += ["", "Returns", "-------", "Result", "    Its `outputs` hold:"]
        lines += [f"    {name}: {label}" for name, label in job.figures.items()]
    return "\n".join(lines)


def takes(job: type[Job]) -> Callable[[F], F]:
    """Show a job's parameters in a function's signature, and in its help after what that already says."""

    def describe(function: F) -> F:
        summary, _, rest = (function.__doc__ or "").partition("\n")
        function.__doc__ = help_text(job, f"{summary}\n{textwrap.dedent(rest)}".strip())
        function.__signature__ = signature(job)  # type: ignore[attr-defined]
        return function

    return describe


def _methods() -> list[str]:
    return [name for name, job in JOBS.items() if issubclass(job, Disaggregation)]


def _options(job: type[Job]) -> list[Option]:
    """A method takes coarse rasters as its `zones`."""
    return [o for o in job.options() if not o.name.startswith("INPUT_RASTER") or not issubclass(job, Disaggregation)]


def _zones(job: type[Job]) -> Parameter:
    kinds = "Source | GeoDataFrame" + " | Sequence[Source]" * issubclass(job, Disaggregation)
    zones = Parameter("zones", Parameter.POSITIONAL_OR_KEYWORD, annotation=Code(kinds))
    if job in (ApplyModel, OpenData):  # which can do without them
        return zones.replace(default=None, annotation=Code(f"{zones.annotation} | None"))
    return zones


def _parameter(option: Option) -> Parameter:
    annotation, default = _type(option), option.default
    if option.choices and default is not None:
        default = tuple(choice.name.lower() for choice in default) if _is_list(option) else default.name.lower()
    if option.required:
        default = Parameter.empty
    elif default is None:
        annotation += " | None"
    return Parameter(option.name.lower(), Parameter.KEYWORD_ONLY, default=default, annotation=Code(annotation))


def _type(option: Option) -> str:
    if option.kind.is_output:
        return "FilePath"
    if option.kind in _TYPES:
        return _TYPES[option.kind]
    one = "Source | GeoDataFrame"
    if option.choices:
        one = f"{_literal([choice.name.lower() for choice in option.choices])} | int"
    return f"{one} | Sequence[{one}]" if _is_list(option) else one


def _is_list(option: Option) -> bool:
    return isinstance(option.default, tuple)


def _literal(names: list[str]) -> str:
    return f"Literal[{', '.join(map(repr, names))}]"


def _meaning(option: Option) -> str:
    limits = (("at least", option.minimum), ("at most", option.maximum))
    allowed = " and ".join(f"{words} {limit:.10g}" for words, limit in limits if limit is not None)
    return f"{option.label}: {option.help}" + (f" {allowed.capitalize()}." if allowed else "")
