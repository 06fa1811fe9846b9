"""A join loses rows without a word: those whose key matches nothing, and all but one of those that share a key.

Keys mostly fail to match because of a stray space, an accent, a leading zero or a code page.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field

from qgis.core import (
    NULL,
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingFeedback,
    QgsVectorLayer,
    QgsVectorLayerFeatureSource,
)

from ...core.text import tr

MOST_SUMS = 4  # fields of which a message gives the sum
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass
class _Rows:
    """Some rows of the table, and each field's sum over them: None once it holds anything but a number."""

    count: int = 0
    example: str = ""
    sums: dict[str, float | None] = field(default_factory=dict)

    def add(self, key: str, row: QgsFeature, names: Collection[str]) -> None:
        self.count, self.example = self.count + 1, self.example or key
        for name in names:
            total, number = self.sums.get(name, 0.0), _number(row[name])
            self.sums[name] = None if total is None or number is None else total + number

    def described(self) -> dict[str, object]:
        sums = [f"{name}: {total:,.12g}" for name, total in self.sums.items() if total is not None]
        return {"count": self.count, "key": self.example, "sums": "; ".join(sums[:MOST_SUMS]) or "–"}


@dataclass
class JoinCheck:
    table: str
    key: str  # the layer's field
    table_key: str
    fields: dict[str, str]  # those that the table adds: the layer's name for each, and the table's
    summed: list[str]  # the table's fields that the run uses, or else all
    layer_rows: QgsVectorLayerFeatureSource  # which, unlike layers, another thread may read
    table_rows: QgsVectorLayerFeatureSource
    misses: int = 0
    example: object = None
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
            self.misses += 1
            self.example = feature[self.key]
        else:
            self.matches[_text(feature[self.key])] += 1

    def report(self, layer: str, feedback: QgsProcessingFeedback) -> None:
        names = {"layer": layer, "table": self.table}
        if self.misses:
            message = tr(
                "The joined table '{table}' has nothing for {count} of the features of '{layer}', such as '{key}'. "
                "If it should, check its spelling, spaces and encoding.",
                count=self.misses,
                key=self.example,
                **names,
            )
            feedback.pushWarning(message)
        unmatched, repeated = self._lost_rows()
        if unmatched.count:
            message = tr(
                "{count} rows of the joined table '{table}', such as '{key}', match no feature of '{layer}'. Their "
                "sum ({sums}) is not on the map.",
                **unmatched.described(),
                **names,
            )
            feedback.pushWarning(message)
        if repeated.count:
            message = tr(
                "{count} rows of the joined table '{table}' repeat an earlier row's key, such as '{key}', and a join "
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

    def _lost_rows(self) -> tuple[_Rows, _Rows]:
        """Those that match no feature, selected or not, and those that repeat the key of a feature of the run."""
        request = QgsFeatureRequest().setFlags(QgsFeatureRequest.Flag.NoGeometry)
        keys = {_text(feature[self.key]) for feature in self.layer_rows.getFeatures(request)}
        unmatched, repeated, seen = _Rows(), _Rows(), set()
        for row in self.table_rows.getFeatures(request):
            key = _text(row[self.table_key])
            if key not in keys and any(_text(value) for value in row.attributes()):
                unmatched.add(key, row, self.summed)
            elif key in seen and key in self.matches:
                repeated.add(key, row, self.summed)
            seen.add(key)
        return unmatched, repeated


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
