"""The weight in each zone, and in each part that it shares with a target."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from ..execution.feedback import Feedback
from ..geometry import coverage
from ..geometry.crs import reproject
from ..geometry.grid import Window
from ..geometry.polygons import only_polygons, repaired
from ..geometry.shapes import Polygons
from ..inputs.align import Aligned, Reading
from ..inputs.coordinates import no_overlap
from ..inputs.raster import Raster
from ..job.shared import WeightKind
from ..numerics.runs import run_starts
from ..study.mistakes import warn_of_class_codes
from ..vectors.attributes import Amounts, weight_amounts
from ..vectors.bands import Band, weight_band
from ..vectors.burn import box_around
from ..vectors.parts import LINES, POLYGONS, by_dimension
from ..vectors.stream import Stream
from . import slivers
from .areas import Regions, intersections
from .layers import Layers
from .overlay import NUDGES
from .splitter import Splitter

TILE = 1024


@dataclass(frozen=True)
class Weights:
    name: str
    pair: np.ndarray
    zone: np.ndarray
    thin_pair: np.ndarray  # of those weights, what comes from slivers of features or cells
    thin_zone: np.ndarray
    reached: np.ndarray | None = None  # the share of each zone that a raster extends over


def weigh(source: Raster | Stream, kind: WeightKind, layers: Layers, feedback: Feedback) -> Weights:
    if isinstance(source, Raster):
        weights = _of_raster(source, layers, feedback)
    else:
        band = weight_band(source, kind, feedback)
        amounts = Amounts.of(source, source.layer.field, feedback) if source.layer.field else None
        weights = _of_the_targets(source, band, amounts, layers) or _of_features(
            source, band, amounts, layers, feedback
        )
    if not weights.zone.any():
        raise no_overlap(
            source.name,
            *((source.grid.crs, source.grid.bounds) if isinstance(source, Raster) else (source.crs, source.bounds)),
        )
    return weights


def _of_the_targets(stream: Stream, band: Band, amounts: Amounts | None, layers: Layers) -> Weights | None:
    """If the weights are the targets themselves, each has its own, even where flats lie on top of each other."""
    own, overlay, seen, found = layers.targets.geometry, layers.overlay, 0, []
    if stream.count != len(own) or len(stream.dimensions) > 1:
        return None
    for chunk in stream.chunks([amounts.field] if amounts else []):
        same = own[seen : (seen := seen + len(chunk.shapes))]
        if not np.array_equal(shapely.get_coordinates(chunk.shapes), shapely.get_coordinates(same)):
            return None
        found.append(weight_amounts(stream, amounts, chunk.columns[amounts.field]) if amounts else np.ones(len(same)))
    amount = np.concatenate(found)
    if band.by_size:
        amount = amount * np.nan_to_num(layers.plane.sizes(layers.shapes, stream.dimensions[0]))
    pair = amount[overlay.target] * overlay.size / overlay.target_size[overlay.target]
    return Weights(stream.name, pair, overlay.by_zone(pair), 0 * pair, np.zeros(len(overlay.zone_size)))


def _of_features(stream: Stream, band: Band, amounts: Amounts | None, layers: Layers, feedback: Feedback) -> Weights:
    plane, overlay = layers.plane, layers.overlay
    polygons, region, portion = layers.catchments()
    splitter = Splitter(plane, layers.regions, Regions(polygons), stream.count)
    known, pair = np.unique(overlay.zone * len(polygons) + region, return_inverse=True)
    in_pairs, in_zones = np.zeros((len(known), 2)), np.zeros((len(overlay.zone_size), 2))  # all, and thin
    lattice = plane.grid(1).to_world(*np.meshgrid(np.linspace(0, 1, 33), np.linspace(0, 1, 33)))
    box = box_around(stream, *reproject(plane.crs, stream.crs, *lattice))
    for chunk in stream.tracked([amounts.field] if amounts else [], box, feedback):
        amount = (
            weight_amounts(stream, amounts, chunk.columns[amounts.field]) if amounts else np.ones(len(chunk.shapes))
        )
        for dimension, (rows, shapes) in by_dimension(chunk.shapes).items():
            if band.dimension not in (None, dimension):
                continue
            shapes = plane.place(repaired(shapes), stream.crs)
            whole = plane.sizes(shapes, dimension)
            density = amount[rows] / (1 if band.by_size else np.where(whole > 0, whole, np.inf))
            for placed, weight in _off_the_borders(shapes, dimension, whole * density, density):
                zones, shared = splitter.split(placed, dimension)
                np.add.at(in_zones, zones.region, zones.weighed(weight))
                at = np.searchsorted(known, shared.region).clip(max=len(known) - 1)
                np.add.at(in_pairs, at, shared.weighed(weight) * (known[at] == shared.region)[:, None])
    (whole, thin), (zone, thin_zone) = in_pairs[pair].T * portion, in_zones.T
    return Weights(stream.name, whole, zone, thin, thin_zone)


def _off_the_borders(
    shapes: np.ndarray, dimension: int, weight: np.ndarray, density: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Shapes and their whole weights. Points come singly; they and lines come twice, with half their weight."""
    if dimension == POLYGONS:
        yield shapes, weight
    for nudge in NUDGES if dimension != POLYGONS else ():
        if dimension == LINES:
            yield shapely.transform(shapes, nudge.__add__), weight / len(NUDGES)
        else:
            places, owner = shapely.get_coordinates(shapes, return_index=True)
            yield shapely.points(places + nudge), density[owner] / len(NUDGES)


def _of_raster(raster: Raster, layers: Layers, feedback: Feedback) -> Weights:
    """A cell's amount is spread evenly over it."""
    overlay, zones, grid = layers.overlay, layers.regions.polygons, raster.grid
    polygons, region, portion = layers.catchments()
    parts = only_polygons(intersections(zones[overlay.zone], polygons[region]))
    shapes = Polygons.of(np.concatenate([zones, parts]), layers.plane.crs, grid)
    warn_of_class_codes([raster], [], layers.plane.grid(TILE), feedback)
    reached = shapes.take(np.arange(len(zones))).share_inside(grid)
    sums = np.zeros((2, len(shapes.polygons)))  # all, and thin
    cell, side = grid.cell_side, np.sqrt(np.minimum(shapely.area(shapes.polygons), 1))
    rim = side * slivers.widest(side * cell) / cell  # the share of a cell that a sliver along it has
    if reached.any():
        left, top, right, bottom = shapes.bounds[:, np.flatnonzero(reached)]
        spanned = grid.spanning(*grid.to_world(np.append(left, right), np.append(top, bottom))).overlap(grid.window)
        window: Window = spanned or grid.window
        amounts = Aligned.of(raster.screened(feedback, window), grid, Reading.AMOUNT)
        tiles = [tile for block in window.blocks(TILE) if (tile := block.overlap(window))]
        for done, tile in enumerate(tiles):
            feedback.advance(done / len(tiles))
            runs = coverage.fractions(shapes.edges(tile), *tile)
            if len(runs.cell):
                values = np.nan_to_num(amounts.read(tile)[0]).ravel()[runs.cells()].astype(float)
                in_runs = np.add.reduceat(values, np.cumsum(runs.length) - runs.length) * runs.fraction
                starts = run_starts(runs.polygon)
                thin = in_runs * (runs.fraction < rim[runs.polygon])
                sums[:, runs.polygon[starts]] += np.add.reduceat([in_runs, thin], starts, axis=1)
    (pair, thin_pair), (zone, thin_zone) = sums[:, len(zones) :] * portion, sums[:, : len(zones)]
    return Weights(raster.name, pair, zone, thin_pair, thin_zone, reached)
