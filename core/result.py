"""What a run gives back in Python, and how it shows itself."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import TYPE_CHECKING, Any

import geopandas
import numpy as np
import rasterio

from .errors import MissingOutputError
from .geometry.grid import Grid
from .inputs.legend import Legend
from .inputs.raster import Raster, close_rasters
from .inputs.vectorfile import KEY, read_table
from .job import JOBS
from .job.options import Layer
from .series.arrays import read_data_array
from .text import tr

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from xarray import DataArray


@dataclass(frozen=True, repr=False)
class Result:
    """Files that were not given a path last as long as this object."""

    outputs: dict[str, Any]  # paths and numbers, by their name in Processing
    summary: dict[str, Any]

    @property
    def map(self) -> np.ndarray:
        """The whole map, NaN for nodata: rows × columns, or bands × rows × columns for several fields."""
        return self.read("OUTPUT")

    @property
    def audit(self) -> geopandas.GeoDataFrame:
        """The zones, with what became of each one's value."""
        return self.table("OUTPUT_ZONES")

    @property
    def targets(self) -> geopandas.GeoDataFrame:
        """The targets, with their values."""
        return self.table("OUTPUT_TARGETS")

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    def read(self, output: str) -> np.ndarray:
        """Any raster output, like `map`."""
        with rasterio.open(self._path(output)) as raster:
            values = raster.read(masked=True).astype(float).filled(np.nan)
        return values[0] if len(values) == 1 else values

    def to_xarray(self, output: str = "OUTPUT") -> DataArray:
        """A raster output in memory, with its dates, coordinates, CRS and units."""
        return read_data_array(self._path(output), output)

    def table(self, output: str) -> geopandas.GeoDataFrame:
        """Any vector output, like `audit`."""
        table = read_table(Layer(self._path(output), output), as_written=True)
        key = table.attrs.get(KEY, "")
        only_numbers_rows = key.rstrip("_") == "fid" and np.array_equal(table[key], np.arange(1, len(table) + 1))
        return table.drop(columns=key) if only_numbers_rows else table

    def plot(self, output: str = "OUTPUT", band: int = 1, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw a band of a raster output in its CRS's coordinates. A large raster is drawn from its overviews.

        `style`, such as ``cmap`` or ``vmax``, goes to Matplotlib's ``imshow``.
        """
        from matplotlib import pyplot, transforms

        from .report.maps import colour_scale

        values, grid, name = self._thumbnail(output, band)
        if not style.keys() & {"norm", "vmin", "vmax"}:
            style["norm"] = colour_scale(values[~np.isnan(values)])
        ax = ax or pyplot.subplots()[1]
        to_world = transforms.Affine2D(np.array(grid.transform).reshape(3, 3)) + ax.transData
        style = {"interpolation": "nearest", **style}
        image = ax.imshow(values, extent=(0, grid.width, grid.height, 0), origin="upper", transform=to_world, **style)
        x, y = grid.to_world(np.array([0, 0, grid.width, grid.width]), np.array([0, grid.height, 0, grid.height]))
        ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
        ax.figure.colorbar(image, ax=ax).set_label(name, parse_math=False)
        return ax

    def _path(self, output: str) -> str:
        if output not in self.outputs:
            message = tr(
                "This run wrote no {name}. Its outputs are: {written}. To get another, give it a path, as in "
                '{parameter}="…".',
                name=output,
                written=", ".join(self.outputs) or "–",
                parameter=output.lower(),
            )
            raise MissingOutputError(message)
        return str(self.outputs[output])

    def _thumbnail(self, output: str, band: int) -> tuple[np.ndarray, Grid, str]:
        """With the raster's grid and the band's name."""
        from .report.maps import thumbnail

        path = self._path(output)
        try:
            raster = Raster.open(Layer(path, output))
            names = (Legend.from_tags(raster.tags) or raster.legend).bands
        finally:
            close_rasters()
        name = dict(enumerate(names, 1)).get(band) or output
        return thumbnail(path, band, raster.grid), raster.grid, name

    def _facts(self) -> dict[str, str]:
        facts = {}
        if grid := self.summary.get("grid"):
            facts[tr("Cells")] = "{:,} × {:,}".format(*grid["shape"])
        for name, value in self.outputs.items():
            facts[name] = f"{value:.6g}" if isinstance(value, float) else str(value)
        return facts

    def _title(self) -> str:
        return JOBS[self.summary["algorithm"]].title

    def __repr__(self) -> str:
        lines = [f"{name}: {value}" for name, value in self._facts().items()]
        return "\n  ".join([f"<finescale.Result: {self._title()}>", *lines, *(f"! {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        """For notebooks: the map, the warnings and the outputs."""
        from .report.maps import Canvas

        parts = [f"<h4>{escape(self._title())}</h4>"]
        if "OUTPUT" in self.outputs:
            values, grid, name = self._thumbnail("OUTPUT", 1)
            (picture,) = Canvas(grid).draw({name: values}, name)
            parts.append(f'<img src="{picture.source}" alt="{escape(name)}">')
        parts += [f"<p>⚠ {escape(text)}</p>" for text in self.warnings]
        rows = (f"<tr><th>{escape(name)}</th><td>{escape(value)}</td></tr>" for name, value in self._facts().items())
        return f"<div>{''.join(parts)}<table>{''.join(rows)}</table></div>"
