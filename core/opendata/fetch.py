"""From an order and an area to local rasters: what is needed is found and said first, and then downloaded."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import shapely

from .. import cache
from ..disk import explain
from ..errors import InputError, ResourceError
from ..execution.feedback import Feedback
from ..execution.workspace import Workspace
from ..geometry.grid import reproject
from ..inputs.raster import CREDITS, MEASURED, WATER
from ..text import tr
from .mosaic import Mosaic, Writer
from .remote import PAGE, Damaged, Remote
from .sources import Order, Source
from .tiles import Tile
from .transport import Failed, NotFound, Transport

T = TypeVar("T")
SAMPLES = 200  # along the zones, to tell whether any lie on a tile that is not there


@dataclass(frozen=True)
class Area:
    shapes: np.ndarray
    crs: str
    zones: np.ndarray  # polygons that are likely to be land

    def places(self) -> np.ndarray:
        """Rows of x and y: a point in each zone, and those of a lattice that lie in any."""
        if not len(self.zones):
            return np.empty((2, 0))
        west, south, east, north = shapely.total_bounds(self.zones)
        along = (np.arange(SAMPLES) + 0.5) / SAMPLES
        points = shapely.points(*np.meshgrid(west + along * (east - west), south + along * (north - south))).ravel()
        inside = points[np.unique(shapely.STRtree(points).query(self.zones, "contains")[1])]
        return shapely.get_coordinates(np.r_[shapely.point_on_surface(self.zones), inside]).T


@dataclass(frozen=True)
class _Plan:
    mosaic: Mosaic
    tiles: list[Tile]
    pages: list[int]  # how many of each tile's are yet to be downloaded
    sea: list[tuple[int, tuple[int, int]]]  # the band, row and column of each tile that is not published
    credits: list[str]


def fetch(order: Order, area: Area, paths: Sequence[Path], workspace: Workspace) -> None:
    """One file for each of the order's layers."""
    feedback = workspace.feedback
    fetcher = _Fetcher(order, area, Transport.chosen(), cache.cache_folder(), workspace.scratch / "pages", feedback)
    limit = _cache_limit()
    mosaics = [fetcher.mosaic(source) for source in order.sources]
    plans = []
    for mosaic in mosaics:
        with feedback.stage(tr("Looking for '{name}'", name=mosaic.source.name), 0.1 / len(mosaics)):
            plans.append(fetcher.plan(mosaic))
    megabytes = [sum(plan.pages) * PAGE / 1e6 for plan in plans]
    if any(megabytes):
        sizes = "; ".join(f"{plan.mosaic.source.name} {size:,.1f} MB" for plan, size in zip(plans, megabytes))
        feedback.info(tr("To download: {sizes}. It is kept in '{folder}'.", sizes=sizes, folder=fetcher.cache))
    try:
        for plan, path, size in zip(plans, paths, megabytes):
            share = 0.9 * (size + 1) / (sum(megabytes) + len(plans))
            with feedback.stage(tr("Fetching '{name}'", name=plan.mosaic.source.name), share):
                fetcher.write(plan, path)
    finally:
        cache.trim(fetcher.cache, limit)


def _cache_limit() -> float:
    given = os.environ.get(cache.LIMIT_VARIABLE) or cache.USUAL_MB
    try:
        return 1e6 * float(given)
    except ValueError:
        message = tr("{name} is '{value}': set it to a number of MB.", name=cache.LIMIT_VARIABLE, value=given)
        raise InputError(message) from None


@dataclass(frozen=True)
class _Fetcher:
    order: Order
    area: Area
    transport: Transport
    cache: Path
    scratch: Path
    feedback: Feedback

    def mosaic(self, source: Source) -> Mosaic:
        product = source.preferred(self.order.metres)[0]
        mosaic = Mosaic.over(self.area.shapes, self.area.crs, source, product, self.order.metres)
        message = tr(
            "Open data: {bands} of {name}, at {metres:g} m. Tiles: {count:,}, from the cache or else from {host}.",
            bands=", ".join(source.bands),
            name=source.name,
            metres=product.metres * product.tile_cells / mosaic.tile_cells,
            count=len(mosaic.blocks) * len(product.addresses),
            host=self._host(product.addresses[0]),
        )
        self.feedback.info(message)
        return mosaic

    def plan(self, mosaic: Mosaic) -> _Plan:
        source, products = mosaic.source, mosaic.source.preferred(self.order.metres)
        plan, absent = _Plan(mosaic, [], [], [], []), list[Remote]()
        wanted = [(band, place) for band in range(len(products[0].addresses)) for place in mosaic.blocks]
        for number in self.feedback.steps(len(wanted)):
            band, place = wanted[number]
            for product in products:
                remote = Remote(
                    product.address(band, *place, self.order.year), self.transport, self.cache, self.scratch
                )
                tile = Tile(source, remote, band, mosaic.lattice, mosaic.blocks[place], mosaic.most_factor)
                if self._guarded(tile, remote.exists):
                    plan.tiles.append(tile)
                    plan.pages.append(len(self._guarded(tile, tile.lacking)))
                    plan.credits.append(product.credit.format(year=self.order.year))
                    break
                absent.append(remote)
            else:
                plan.sea.append((band, place))
        for band, address in enumerate(products[0].addresses):
            if not any(tile.band == band for tile in plan.tiles):
                message = tr(
                    "{name} ({band}) has no tile for this area at {host}. Check the zones' CRS; if they do lie on "
                    "land, its address may have moved, or the mirror lacks the file.",
                    name=source.name,
                    band=source.bands[band],
                    host=self._host(address),
                )
                raise InputError(message)
        for remote in absent:
            self._keep(remote)
        self._say_sea(plan)
        return plan

    def write(self, plan: _Plan, path: Path) -> None:
        mosaic, credits = plan.mosaic, "\n".join(dict.fromkeys(plan.credits))
        water = {WATER: f"{mosaic.source.sea:g}"} if mosaic.source.has_classes else {}
        with mosaic.created(path, {MEASURED: "yes", CREDITS: credits, **water}) as writer:
            for band, place in plan.sea:
                for block in mosaic.blocks[place]:
                    writer.write(band, block, np.full(block[2:], mosaic.source.sea))
            for tile, pages in zip(plan.tiles, plan.pages):
                with self.feedback.stage("", (pages + 1) / (sum(plan.pages) + len(plan.pages))):
                    self._guarded(tile, partial(self._copy, tile, writer))
                self._keep(tile.remote)

    def _copy(self, tile: Tile, writer: Writer) -> None:
        tile.remote.fetch(tile.lacking(), lambda share: self.feedback.advance(0.8 * share))
        for done, (block, values) in enumerate(tile.parts()):
            writer.write(tile.band, block, values)
            self.feedback.advance(0.8 + 0.2 * done / len(tile.windows))

    def _guarded(self, tile: Tile, work: Callable[[], T]) -> T:
        """A damaged file is tried once more from the start, since the fault may be the cache's."""
        try:
            try:
                return work()
            except Damaged:
                tile.remote.forget()
                return work()
        except (Damaged, Failed, NotFound) as fault:
            message = tr(
                "Cannot download {name} from {address} ({reason}). Check the connection, QGIS's proxy and any mirror "
                "in Finescale's settings, and run it again: what has arrived whole is kept.",
                name=tile.source.name,
                address=self.transport.root + tile.remote.address,
                reason=str(fault) or tr("not found"),
            )
            raise ResourceError(message) from None

    def _keep(self, remote: Remote) -> None:
        try:
            remote.keep()
        except OSError as error:
            error.filename, error.filename2 = str(self.cache), None
            self.feedback.warn(tr("The downloads cannot be kept for later runs. {cause}", cause=explain(error)))

    def _say_sea(self, plan: _Plan) -> None:
        if not (sea := {place for _, place in plan.sea}):
            return
        name = plan.mosaic.source.name
        message = tr("{name} does not have {count:,} of the tiles. They were taken as sea.", name=name, count=len(sea))
        x, y = self.area.places()
        if there := [n for n, tile in enumerate(plan.mosaic.tiles_at(self.area.crs, x, y)) if tile in sea]:
            middle = [there[len(there) // 2]]
            (east,), (north,) = reproject(self.area.crs, "EPSG:4326", x[middle], y[middle])
            doubt = tr(
                "But the zones reach there, as at latitude {north:.3f} and longitude {east:.3f}. If that is land, the "
                "map is wrong there: empty the cache in Finescale's settings, check any mirror, and run it again.",
                north=north,
                east=east,
            )
            self.feedback.warn(f"{message} {doubt}")
        else:
            self.feedback.info(message)

    def _host(self, address: str) -> str:
        return address.partition("/")[0] if self.transport.root == "https://" else self.transport.root
