"""Opening a NetCDF file whatever its path.

On Windows the NetCDF library takes a path in the system's code page, while Python hands it UTF-8. So a file under a
user's name with an accent would not be found.
"""

from __future__ import annotations

import errno
import mmap
import os
import sys
from typing import Any, Literal

from ..text import tr


def open_netcdf(path: str | os.PathLike, mode: Literal["r", "w"] = "r") -> Any:
    import netCDF4

    name = os.fspath(path)
    if sys.platform != "win32" or name.isascii():
        return netCDF4.Dataset(name, mode)
    if name.encode("mbcs", "replace").decode("mbcs") == name:
        return netCDF4.Dataset(name, mode, encoding="mbcs")
    if mode != "r":
        reason = tr("NetCDF cannot write to a path with letters outside the system's language")
        raise OSError(errno.EINVAL, reason, name)
    with open(name, "rb") as file:
        return netCDF4.Dataset("mapped.nc", memory=mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
