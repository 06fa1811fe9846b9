"""Scales and units that GDAL, which follows the CF conventions, gets wrong."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from ..geometry.grid import Window
from ..text import tr
from .missing import numbers_in
from .stored import Band, Stored, sample_windows

ZERO_CELSIUS = 273.15
APART = 150  # nothing on Earth is this warm in °C, or this cold in kelvin
# MODIS only ever divides by 100 or 10,000, and multiplies by at most 25. Its offset in stored numbers is -15,000.
LEAST_DIVISOR, LEAST_STORED_OFFSET = 100, -1000


def correct_packing(file: Stored) -> None:
    """In the file's header, with a note on each change."""
    header, levels = file.header, dict[str, float]()
    for number, band in header.bands.items():
        own = _as_modis_means_it(band, header.dtype)
        if band.attributes.get("GRIB_UNIT") == "[C]":
            element = band.attributes.get("GRIB_ELEMENT", "")
            if math.isnan(levels.get(element, math.nan)):
                levels[element] = _level(file, number)
            own = _in_its_true_unit(band, levels[element])
        header.bands[number] = own
        if own is not band and not np.allclose((own.scale, own.offset), (band.scale, band.offset), rtol=1e-6, atol=0):
            header.note = tr(
                "its numbers were multiplied by {scale:g} and {offset:g} was added, which is the scale that its "
                "producer means. QGIS may show other values for it.",
                scale=own.scale,
                offset=own.offset,
            )


def _as_modis_means_it(band: Band, dtype: np.dtype) -> Band:
    """Its vegetation indices and reflectances are divided by `scale_factor`. Its atmosphere products take `add_offset`
    from the stored number, as HDF4 prescribes; its land products add it afterwards."""
    said = {name.lower().rpartition("#")[2]: value for name, value in band.attributes.items()}
    if "scale_factor" not in said:
        return band
    factor = next(iter(numbers_in(said["scale_factor"])), 1)
    added = next(iter(numbers_in(said.get("add_offset", ""))), 0)
    if band.scale != 1 and not math.isclose(factor, band.scale, rel_tol=1e-6):  # the scale was set anew since
        factor = band.scale
    is_packed = band.scale != 1 or dtype.kind != "f"  # else it was unpacked, and the attributes are left over
    is_modis = (
        said.keys() & {"hdfeosversion", "calibrated_nt"}
        or re.match(r"M[COY]D\d|VNP\d|VJ\d", str(said.get("shortname")))
        or (factor == 10_000 and factor <= band.declared.highest < 2 * factor)  # an index, or a reflectance
    )
    if not (is_modis and is_packed and factor):
        return band
    scale = 1 / factor if factor >= LEAST_DIVISOR else factor
    return replace(band, scale=scale, offset=-added * scale if added <= LEAST_STORED_OFFSET else added)


def _in_its_true_unit(band: Band, level: float) -> Band:
    """GDAL labels all kelvins of GRIB as °C. It converts none in edition 1, and in edition 2 too few and too many."""
    if not abs(level) > APART:
        return band
    labels = {name: band.attributes.get(name, "").replace("[C]", "[K]") for name in ("GRIB_UNIT", "GRIB_COMMENT")}
    is_difference = level < 0  # such as an anomaly, which needed no conversion
    return replace(band, offset=band.offset + ZERO_CELSIUS * is_difference, attributes={**band.attributes, **labels})


def _level(file: Stored, number: int) -> float:
    """A typical value of a band; NaN if it is empty."""
    band, whole = file.header.bands[number], Window(0, 0, file.header.height, file.header.width)
    for window in (*sample_windows(whole), *filter(None, (block.overlap(whole) for block in whole.blocks(1024)))):
        stored = file.read((number,), window)
        if (known := stored[~band.declared.gaps(stored)]).size:
            return float(np.median(known)) * band.scale + band.offset
    return math.nan
