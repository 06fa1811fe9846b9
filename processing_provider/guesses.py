"""What a dialog is filled with when it opens. A wrong guess would mislead unnoticed, so a doubtful one is left out,
and covariates are never guessed."""

from __future__ import annotations

import re
from typing import Any

from qgis import utils
from qgis.core import (
    QgsExpression,
    QgsFeatureRequest,
    QgsGeometry,
    QgsGraduatedSymbolRenderer,
    QgsMapLayer,
    QgsProject,
    QgsRasterLayer,
    QgsUnitTypes,
    QgsVectorLayer,
    QgsWkbTypes,
)

from ..core.job.options import COPIES_FOLDER
from ..core.meaning import is_named_like_a_key, looks_like_a_key, looks_like_a_rate, looks_like_classes
from .results import IS_RESULT
from .styles.series import noted, tag
from .values import BLANK

# Parts of names, in English and the Romance languages.
PEOPLE = re.compile(r"pop(?!lar|ular)|pob|people|person|pesso|inhab|(?<![a-z])hab(?!itat)|resident", re.IGNORECASE)
CASES = re.compile(r"case|caso|incid|(?<![a-z])inc(?![a-z])|death|[oó]bito", re.IGNORECASE)
OTHER_COUNTS = re.compile(r"total|count(?!r?y)|househ|dwell|homes|domic[ií]l|hogar", re.IGNORECASE)
_NO_COUNT = re.compile(r"(?<![a-z])(year|ano|rank|ha)(?![a-z])|c[oó]d|[aá]rea|aland|awater|leng|perim", re.IGNORECASE)
FOR_TARGETS = {"LEARN_FROM_TARGETS": True}  # off by default, so that scripts keep their results
# These keep a dialog quick to open.
ROWS_LOOKED_AT, POLYGONS_LOOKED_AT, PLACES_ON_A_BORDER = 1000, 12, 8
_REMOTE = ("WFS", "OAPIF", "arcgisfeatureserver")
SHARED_BORDER = 0.25  # midway: the zones of docs/accuracy.md share at least half, its footprints and land use none
COARSER = 1.5  # times the cells of the finest raster


def zones_and_count(*likely: re.Pattern[str]) -> dict[str, Any]:
    """Of polygons that tile their area, or whose count is known: the active ones, else those with a count, and of those
    the fewest. The only polygons of a project are taken as they are. The `likely` names come in their order."""
    vectors = (layer for layer in _layers() if isinstance(layer, QgsVectorLayer))
    polygons = [layer for layer in vectors if layer.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry]
    ranked = []
    for layer in polygons:
        counts = _counts(layer)
        field = _likeliest(layer, counts, likely or (PEOPLE, CASES, OTHER_COUNTS))
        tiles = len(polygons) == 1 or _tiles(layer)
        if tiles or field:
            rank = layer is _active(), tiles, bool(field), bool(counts), _is_visible(layer), -layer.featureCount()
            ranked.append((rank, {"INPUT": layer.id(), **({"FIELD": field} if field else {})}))
            if layer is _active():
                break
    return max(ranked, key=lambda each: each[0])[1] if ranked else {"INPUT": BLANK}


def coarse_raster() -> dict[str, Any]:
    """One with clearly larger cells than another: the active one, else the coarsest. Or the only layer."""
    sizes = {layer: _cell_metres(layer) for layer in _rasters()}
    coarse = [layer for layer, size in sizes.items() if size >= COARSER * min(sizes.values()) or len(_layers()) == 1]
    best = max(coarse, key=lambda layer: (layer is _active(), sizes[layer]), default=None)
    return {"INPUT_RASTER": best.id() if best else BLANK}


def population() -> dict[str, Any]:
    """Also a map that Finescale made, but none of its by-products."""
    named = [layer for layer in _rasters(results_too=True) if PEOPLE.search(layer.name())]
    named = [layer for layer in named if not layer.customProperty(IS_RESULT) or _is_map(layer)]
    return {"WEIGHTS": named[0].id() if named else BLANK}


def map_and_its_zones() -> dict[str, Any]:
    """A map of Finescale's. The engine finds its zones, unless it was given only a copy of them."""
    best = next(filter(_is_map, _rasters(results_too=True)), None)
    if best is None:
        return {"INPUT_RASTER": BLANK}
    made = noted(best.source(), "JOB").get("parameters", {})
    zones = made.get("INPUT") or made.get("INPUT_RASTER") or {}
    is_copy, has_copied_table = (COPIES_FOLDER in each.get("path", "") for each in (zones, made.get("TABLE", {})))
    layers = QgsProject.instance().mapLayersByName(zones["name"]) if is_copy and not has_copied_table else []
    return {"INPUT_RASTER": best.id(), **({"GIVEN_ZONES": layers[0].id()} if len(layers) == 1 else {})}


def _is_map(layer: QgsRasterLayer) -> bool:
    return tag(layer.source(), "OUTPUT") == "OUTPUT"


def _active() -> QgsMapLayer | None:
    return utils.iface.activeLayer() if utils.iface else None


def _is_visible(layer: QgsMapLayer) -> bool:
    return bool(QgsProject.instance().layerTreeRoot().findLayer(layer.id()).isVisible())


def _layers(results_too: bool = False) -> list[QgsMapLayer]:
    """The active one, then the visible ones from the top of the Layers panel down, then the others."""
    layers = (node.layer() for node in QgsProject.instance().layerTreeRoot().findLayers())
    layers = (layer for layer in layers if layer is not None and layer.isValid())
    chosen = (layer for layer in layers if results_too or not layer.customProperty(IS_RESULT))
    return sorted(chosen, key=lambda layer: (layer is not _active(), not _is_visible(layer)))


def _rasters(results_too: bool = False) -> list[QgsRasterLayer]:
    """Not the web maps."""
    return [each for each in _layers(results_too) if isinstance(each, QgsRasterLayer) and each.providerType() == "gdal"]


def _cell_metres(layer: QgsRasterLayer) -> float:
    factor = QgsUnitTypes.fromUnitToUnitFactor(layer.crs().mapUnits(), QgsUnitTypes.DistanceUnit.DistanceMeters)
    return float(layer.rasterUnitsPerPixelX() * factor)


def _tiles(layer: QgsVectorLayer) -> bool:
    """Whether polygons mostly border on others, by some places along the borders of a few."""
    if layer.providerType() in _REMOTE:
        return False
    request = QgsFeatureRequest().setNoAttributes().setLimit(ROWS_LOOKED_AT)
    rows = layer.getFeatures(QgsFeatureRequest(request).setFlags(QgsFeatureRequest.Flag.NoGeometry))
    ids, shared = [row.id() for row in rows], []
    for feature in layer.getFeatures(request.setFilterFids(ids[:: len(ids) // POLYGONS_LOOKED_AT + 1])):
        if not (area := feature.geometry().area()) > 0:
            continue
        border, gap = QgsGeometry(feature.geometry().constGet().boundary()), 0.01 * area**0.5
        near = QgsFeatureRequest(border.boundingBox().buffered(gap)).setNoAttributes().setLimit(ROWS_LOOKED_AT)
        others = [other.geometry() for other in layer.getFeatures(near) if other.id() != feature.id()]
        for number in range(PLACES_ON_A_BORDER):
            place = border.interpolate(border.length() * (number + 0.5) / PLACES_ON_A_BORDER)
            box = place.boundingBox().buffered(gap)
            shared.append(any(other.boundingBoxIntersects(box) and other.intersects(box) for other in others))
    return sum(shared) >= SHARED_BORDER * len(shared) > 0


def _likeliest(layer: QgsVectorLayer, counts: list[str], likely: tuple[re.Pattern[str], ...]) -> str | None:
    """Of those with a likely name: the one on show, the only one, or 'pop' beside 'pop65'. Any other number
    may be a code or a height."""
    renderer = layer.renderer()
    shown = renderer.classAttribute() if isinstance(renderer, QgsGraduatedSymbolRenderer) else ""
    on_show = [name for name in counts if name == shown or name in QgsExpression(shown).referencedColumns()]
    for pattern in likely:
        if named := [name for name in counts if pattern.search(name)]:
            plain = [name for name in named if all(other.startswith(name) for other in named)]
            return next(iter([name for name in on_show if name in named] + plain), None)
    return None


def _counts(layer: QgsVectorLayer) -> list[str]:
    """The fields of numbers, also as the text that a joined CSV file has, which are no keys, codes, rates or sizes."""
    request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry).setLimit(ROWS_LOOKED_AT)
    columns = zip(*(feature.attributes() for feature in layer.getFeatures(request)))
    counts = []
    for index, (name, cells) in enumerate(zip(layer.fields().names(), columns)):
        if index in layer.primaryKeyAttributes() or is_named_like_a_key(name) or _NO_COUNT.search(name):
            continue
        values = [value for value in _numbers(cells) if value >= 0]  # others stand for unknown ones
        tests = (looks_like_a_key, looks_like_a_rate, looks_like_classes)
        if any(values) and not any(test(name, values) for test in tests):
            counts.append(name)
    return counts


def _numbers(cells: tuple[Any, ...]) -> list[float]:
    """None unless most are. Texts with a leading zero are codes."""
    texts = [cell.strip() for cell in cells if isinstance(cell, str) and cell.strip()]
    digits = [text for text in texts if re.fullmatch(r"\d+([ ,.]\d{3})*", text)]
    if not texts:
        return [float(cell) for cell in cells if isinstance(cell, (int, float)) and not isinstance(cell, bool)]
    is_code = any(re.match(r"0\d", text) for text in digits)
    return [] if is_code or 2 * len(digits) <= len(texts) else [float(re.sub(r"\D", "", text)) for text in digits]
