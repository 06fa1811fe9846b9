"""Where the bands of a virtual raster (VRT) come from."""

from __future__ import annotations

import html
import os
import re

import rasterio

Source = tuple[str, int]  # a file, and its band
_FILE = re.compile(r"<SourceFilename([^>]*)>([^<]+)<")
_BAND = re.compile(r"<SourceBand>(\d+)<")
_CHANGES_VALUES = re.compile(r"<(ScaleRatio|ScaleOffset|Exponent|LUT|PixelFunctionType)\b")


def band_sources(dataset: rasterio.DatasetReader) -> dict[int, Source]:
    """The first source of each band. Empty unless all bands give their sources' numbers as they are."""
    if dataset.driver != "VRT" or _CHANGES_VALUES.search(str(dataset.tags(ns="xml:VRT"))):
        return {}
    sources = {}
    for number in dataset.indexes:
        text = dataset.tags(number, ns="vrt_sources").get("source_0", "")
        file, band = _FILE.search(text), _BAND.search(text)
        if not file or not band:
            return {}
        parts = html.unescape(file[2]).split('"')  # NETCDF:"rain.nc":pr, or a plain path
        if 'relativeToVRT="1"' in file[1]:
            parts[len(parts) // 2] = os.path.join(os.path.dirname(dataset.name), parts[len(parts) // 2])
        sources[number] = '"'.join(parts), int(band[1])
    return sources
