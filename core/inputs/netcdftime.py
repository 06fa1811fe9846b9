"""The time for which each band of a NetCDF variable holds."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .times import TimeAxis

_VALID_NAMES = ("valid_time", "validtime", "verification_time")
_LEAD_NAMES = ("step", "lead", "leadtime", "lead_time", "forecast_period", "L")
_SECONDS = {"nanosecond": 1e-9, "second": 1, "minute": 60, "hour": 3600, "day": 86400, "month": 2_629_800}


def time_of(variable: Any, sizes: Mapping[str, int], everything: Sequence[Any]) -> TimeAxis | None:
    """For bands that run over these dimensions. None unless time alone tells them apart.

    A forecast has two times: that for which it holds is wanted, not that at which it was made.
    """
    named = {*sizes, *str(getattr(variable, "coordinates", "")).split(), *_VALID_NAMES}
    axes = [
        other
        for other in everything
        if other.name in named
        and np.dtype(other.dtype).kind in "iuf"
        and all(sizes.get(name) == size for name, size in zip(other.dimensions, other.shape))
        and not np.ma.is_masked(other[...])
    ]
    axes.sort(key=lambda axis: (not _is_valid_time(axis), -axis.size, axis.group().path != variable.group().path))
    for axis in axes:
        units, values = str(getattr(axis, "units", "")), _on_bands(axis, sizes)
        lead = None if _is_valid_time(axis) else _lead(axis, axes, sizes)
        bounds = next((other[...] for other in everything if other.name == getattr(axis, "bounds", None)), ())
        if lead is not None:
            values, bounds = values + lead, ()
        is_ambiguous = sum(size > 1 for size in sizes.values()) > 1 and len(np.unique(values)) < len(values)
        if not is_ambiguous and (time := TimeAxis.of(values, units, getattr(axis, "calendar", ""), bounds)):
            return time
        if "since" in units and axis.size > 1:  # any other time would be a wrong one
            break
    return None


def _is_valid_time(axis: Any) -> bool:
    return axis.name in _VALID_NAMES or getattr(axis, "standard_name", "") == "time"


def _on_bands(axis: Any, sizes: Mapping[str, int]) -> np.ndarray:
    values = np.asarray(axis[...]).transpose([axis.dimensions.index(name) for name in sizes if name in axis.dimensions])
    shape = [size if name in axis.dimensions else 1 for name, size in sizes.items()]
    return np.broadcast_to(values.reshape(shape), tuple(sizes.values())).ravel()


def _lead(start: Any, axes: Sequence[Any], sizes: Mapping[str, int]) -> np.ndarray | None:
    """How long after `start` each band holds, in the unit of that."""
    is_reference = getattr(start, "standard_name", "") == "forecast_reference_time"
    for axis in axes:
        is_lead = axis.name in _LEAD_NAMES or getattr(axis, "standard_name", "") == "forecast_period"
        has_own_dimension = not set(axis.dimensions) <= set(start.dimensions)
        own, wanted = (_SECONDS.get(_unit(each)) for each in (axis, start))
        if is_lead and (is_reference or has_own_dimension) and own and wanted and "since" in start.units:
            return _on_bands(axis, sizes) * (own / wanted)
    return None


def _unit(axis: Any) -> str:
    return str(getattr(axis, "units", "")).strip().partition(" ")[0].lower().removesuffix("s")
