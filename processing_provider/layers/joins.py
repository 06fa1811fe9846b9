"""A join of QGIS's own loses the rows whose key matches nothing, and all but one of those that share a key."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from qgis.core import (
    NULL,
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingFeedback,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)

from ...core.joins.losses import Rows, unmatched
from ...core.text import tr

_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass
class JoinCheck:
    table: str
    key: str  # the layer's field
    table_key: str
    fields: dict[str, str]  # those that the table adds: the layer's name for each, and the table's
    summed: list[str]  # the table's fields that the run uses, or else all
    layer_rows: QgsVectorLayerFeatureSource  # which, unlike layers, another thread may read
    table_rows: QgsVectorLayerFeatureSource
    misses: list[str] = field(default_factory=list)  # the keys of the features without a row
    matches: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, layer: QgsVectorLayer, used: Collection[str] = ()) -> list[JoinCheck]:
        checks = []
        for join in layer.vectorJoins():
            table, key, table_key = join.joinLayer(), join.targetFieldName(), join.joinFieldName()
            if table is None or key not in layer.fields().names() or table_key not in table.fields().names():
                continue
            names = {join.prefixedFieldName(one): one.name() for one in table.fields() if one.name() != table_key}
            if added := {name: own for name, own in names.items() if name in layer.fields().names()}:
                summed = [own for name, own in added.items() if name in used] or list(added.values())
                rows = QgsVectorLayerFeatureSource(layer), QgsVectorLayerFeatureSource(table)
                checks.append(cls(table.name(), key, table_key, added, summed, *rows))
        return checks

    def see(self, feature: QgsFeature) -> None:
        if all(feature[name] in (None, NULL) for name in self.fields):
            self.misses.append(_text(feature[self.key]))
        else:
            self.matches[_text(feature[self.key])] += 1

    def report(self, layer: str, feedback: QgsProcessingFeedback) -> None:
        names = {"layer": layer, "table": self.table}
        lost, repeated = self._lost_rows()
        for message in unmatched(self.table, layer, self.misses, lost):
            feedback.pushWarning(message)
        if repeated.keys:
            message = tr(
                "{count} rows of the joined table '{table}' repeat an earlier row's key, such as {keys}, and a join "
                "takes one row for each key. Their sum is ({sums}): add the rows of each key up first.",
                **repeated.described(),
                **names,
            )
            feedback.pushWarning(message)
        if shared := [key for key, count in self.matches.items() if count > 1]:
            message = tr(
                "{count} rows of the joined table '{table}', such as '{key}', each match several features of "
                "'{layer}'. Each of these gets the row's whole value: for a count, dissolve them first.",
                count=len(shared),
                key=shared[0],
                **names,
            )
            feedback.pushWarning(message)

    def _lost_rows(self) -> tuple[Rows, Rows]:
        """Those that match no feature, selected or not, and those that repeat the key of a feature of the run."""
        request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
        keys = {_text(feature[self.key]) for feature in self.layer_rows.getFeatures(request)}
        lost, repeated, seen = [], [], set()
        for row in self.table_rows.getFeatures(request):
            key = _text(row[self.table_key])
            if key not in keys and any(_text(value) for value in row.attributes()):
                lost.append(row)
            elif key in seen and key in self.matches:
                repeated.append(row)
            seen.add(key)
        return self._rows(lost), self._rows(repeated)

    def _rows(self, rows: list[QgsFeature]) -> Rows:
        values: dict[str, list[Any]] = {name: [_number(row[name]) for row in rows] for name in self.summed}
        numbers = {name: column for name, column in values.items() if None not in column}
        return Rows([_text(row[self.table_key]) for row in rows], numbers)


def _text(value: object) -> str:
    """As QGIS compares keys."""
    if value in (None, NULL):
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _number(value: object) -> float | None:
    """0 for an empty cell; None for text that is no number, or that could be read in two ways."""
    if isinstance(value, (int, float)):
        return value
    text = "".join(_text(value).split())
    if _AMBIGUOUS.fullmatch(text):
        return None
    try:
        return float(text.replace(",", ".") or 0)
    except ValueError:
        return None
