"""Small files as their producers write them. Those on degrees span 10 to 12° E and 44 to 46° N."""

import struct
from pathlib import Path

import netCDF4
import numpy as np
import rasterio
import rasterio.shutil
from affine import Affine
from regions import raster, smooth

DAYS, HOURS = {"units": "days since 2020-01-01"}, {"units": "hours since 2020-01-01"}


def noise(seed, side=24):
    return smooth((side, side), 2, np.random.default_rng(seed))


def block_means(values, side):
    *steps, rows, _ = values.shape
    return values.reshape(*steps, rows // side, side, -1, side).mean(axis=(-3, -1))


def netcdf(path, values, axes=(), others=(), dtype="f4", of_file=(), **attributes):
    """`axes` are {name: (values, attributes)}, and `others` are (name, dimensions, values, attributes).

    Values without rows and columns are the same in 4 × 4 cells.
    """
    axes, values = dict(axes), np.asarray(values)
    values = values if values.ndim > len(axes) else values[..., None, None] * np.ones((4, 4))
    centres = (np.arange(values.shape[-1]) + 0.5) * 2 / values.shape[-1]
    axes |= {"lat": (46 - centres, {"units": "degrees_north"}), "lon": (10 + centres, {"units": "degrees_east"})}
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts(dict(of_file))
        for name, size in [("ends", 2), *((name, len(own)) for name, (own, _) in axes.items())]:
            file.createDimension(name, size)
        for name, dimensions, own, said in [*((name, (name,), *axis) for name, axis in axes.items()), *others]:
            variable = file.createVariable(name, np.asarray(own).dtype, dimensions)
            variable[...] = own
            variable.setncatts(said)
        variable = file.createVariable("v", dtype, tuple(axes), fill_value=attributes.pop("_FillValue", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[:] = values
    return path


def geotiff(path, values, scale=1, offset=0, units=None, tags=(), **profile):
    values = np.asarray(values) * np.ones((1, 1) if np.ndim(values) else (4, 4))
    size = 2 / values.shape[-1]
    raster(path, values, crs="EPSG:4326", transform=Affine(size, 0, 10, 0, -size, 46), **profile)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets, file.units = ([each] * file.count for each in (scale, offset, units))
        file.update_tags(**dict(tags))
    return str(path)


def grib1(path, parameter, value):
    """One message of ECMWF's table 128, with the same whole number in 4 × 4 points."""
    product = bytes([0, 0, 28, 128, 98, 145, 255, 128, parameter, 1, 0, 0, 20, 1, 1, 0, 0, 1, *bytes(6), 21, 0, 0, 0])
    corners = [number.to_bytes(3, "big") for number in (45_750, 10_250, 44_250, 11_750)]
    grid = struct.pack(">3xBBBHH3s3sB3s3sHH5x", 0, 255, 0, 4, 4, *corners[:2], 128, *corners[2:], 500, 500)
    data = bytes([0, 0, 44, 8, *bytes(6), 16]) + struct.pack(">16Hx", *[value] * 16)
    body = product + bytes([0, 0, 32]) + grid[3:] + data + b"7777"
    Path(path).write_bytes(b"GRIB" + (8 + len(body)).to_bytes(3, "big") + b"\x01" + body)
    return path


def grib2(path, value, *products, discipline=0, template=0):
    """A message for each product, which is the numbers of its section 4. The forecast starts on 2020-01-01."""
    source = geotiff("for_grib.tif", np.full((len(products), 4, 4), value))
    each = {f"BAND_{band}_PDS_TEMPLATE_ASSEMBLED_VALUES": text for band, text in enumerate(products, 1)}
    origin = "CENTER=7 SUBCENTER=0 MASTER_TABLE=2 REF_TIME=2020-01-01T00:00:00Z"
    rasterio.shutil.copy(
        source, path, driver="GRIB", DISCIPLINE=discipline, IDS=origin, PDS_PDTN=template, INPUT_UNIT="K", **each
    )
    return path


def virtual_stack(path, files):
    """As `gdalbuildvrt -separate` makes it."""
    with rasterio.open(files[0]) as first:
        kind, side, place = {"i": "Int16"}.get(np.dtype(first.dtypes[0]).kind, "Float32"), first.width, first.transform
        scale = first.scales[0]
    bands = (
        f'<VRTRasterBand dataType="{kind}" band="{band}"><Scale>{scale}</Scale><SimpleSource><SourceFilename '
        f'relativeToVRT="1">{file}</SourceFilename><SourceBand>1</SourceBand></SimpleSource></VRTRasterBand>'
        for band, file in enumerate(files, 1)
    )
    Path(path).write_text(
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}"><SRS>EPSG:4326</SRS>'
        f"<GeoTransform>{', '.join(map(str, place.to_gdal()))}</GeoTransform>{''.join(bands)}</VRTDataset>"
    )
    return path


def warned(result, words):
    return any(words in warning for warning in result.warnings)
