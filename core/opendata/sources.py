"""What `sources.json` says of each layer. Saved models hold the names of layers and bands: never change those."""

from __future__ import annotations

import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ..execution.codec import storable
from ..geometry.grid import Grid
from ..job.opendata import OpenLayer

USUAL_YEAR, YEARS_APART = 2020, 5  # later epochs of the built-up layers are projected


@dataclass(frozen=True)
class Product:
    """One resolution of a layer, in square tiles that are counted from an upper left corner."""

    metres: float
    corner: list[float]
    tile_side: float
    tile_cells: int
    addresses: list[str]  # after https://, one for each band that is published
    credit: str
    last_column: int | None = None  # its tiles reach on to the edge of the map
    is_centred: bool = False  # the corner is the centre of a cell

    def lattice(self, crs: str, step: int = 1) -> Grid:
        """The plane of its cells, or of cells `step` times as large."""
        size = self.tile_side / self.tile_cells * step
        west, north = self.corner[0] - self.is_centred * size / 2, self.corner[1] + self.is_centred * size / 2
        return Grid(crs, (size, 0.0, west, 0.0, -size, north), 1, 1)

    def address(self, band: int, row: int, column: int, year: int) -> str:
        south = round(self.corner[1] - (row + 1) * self.tile_side)
        west = round(self.corner[0] + column * self.tile_side + 180) % 360 - 180
        return self.addresses[band].format(
            year=year,
            row=row + 1,
            column=min(column + 1, self.last_column or column + 1),
            south=f"{'NS'[south < 0]}{abs(south):02}",
            west=f"{'EW'[west < 0]}{abs(west):03}",
        )


@dataclass(frozen=True)
class Source:
    name: str
    crs: str
    kind: str  # amounts, classes or heights
    sea: float  # its value where there is no tile, or a tile has no data
    bands: list[str]
    products: list[Product]

    @property
    def has_classes(self) -> bool:
        return self.kind == "classes"

    @property
    def finest(self) -> float:
        return min(product.metres for product in self.products)

    def preferred(self, metres: float) -> list[Product]:
        """The coarsest that is about as fine as these cells comes first. The others fill in where it lacks a tile."""
        fine_enough = [product for product in self.products if product.metres <= 1.5 * metres]
        best = max(fine_enough, key=lambda product: product.metres, default=None)
        return sorted(self.products, key=lambda product: (product is not best, product.metres))


@cache
def source(layer: OpenLayer) -> Source:
    given = json.loads(Path(__file__).with_name("sources.json").read_text(encoding="utf-8"))[layer.name.lower()]
    return Source(**{**given, "products": [Product(**product) for product in given["products"]]})


@storable("open data")
@dataclass(frozen=True)
class Order:
    """All that decides the layers but the area. It is a saved model's recipe for them."""

    layers: tuple[int, ...]
    year: int
    metres: float  # the side of the map's cells

    @classmethod
    def of(cls, layers: Iterable[int], year: int | None, metres: float) -> Order:
        return cls(
            tuple(sorted(set(map(int, layers)))), YEARS_APART * round((year or USUAL_YEAR) / YEARS_APART), metres
        )

    @property
    def sources(self) -> list[Source]:
        return [source(OpenLayer(layer)) for layer in self.layers]


def open_names(layers: Iterable[int]) -> tuple[list[str], list[str]]:
    """What a study calls their covariates and their class rasters."""
    sources = Order.of(layers, None, 0).sources
    bands = [f"{each.name}: {band}" for each in sources if not each.has_classes for band in each.bands]
    return bands, [each.name for each in sources if each.has_classes]
