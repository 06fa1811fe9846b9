"""A join that misses rows gives NULL without a word, mostly because of a stray space, an accent or a code page."""

from __future__ import annotations

from dataclasses import dataclass

from qgis.core import NULL, QgsFeature, QgsProcessingFeedback, QgsVectorLayer

from ...core.text import tr


@dataclass
class JoinCheck:
    table: str
    key: str
    fields: list[str]  # those that the table adds
    misses: int = 0
    example: object = None

    @classmethod
    def of(cls, layer: QgsVectorLayer) -> list[JoinCheck]:
        checks = []
        for join in layer.vectorJoins():
            if (table := join.joinLayer()) is not None:
                names = (join.prefixedFieldName(field) for field in table.fields())
                added = [name for name in names if name in layer.fields().names()]
                if added and join.targetFieldName() in layer.fields().names():
                    checks.append(cls(table.name(), join.targetFieldName(), added))
        return checks

    def see(self, feature: QgsFeature) -> None:
        if all(feature[name] in (None, NULL) for name in self.fields):
            self.misses += 1
            self.example = feature[self.key]

    def report(self, layer: str, feedback: QgsProcessingFeedback) -> None:
        if self.misses:
            message = tr(
                "The joined table '{table}' has nothing for {count} of the features of '{layer}', such as '{key}'. "
                "If it should, check its spelling, spaces and encoding.",
                count=self.misses,
                layer=layer,
                table=self.table,
                key=self.example,
            )
            feedback.pushWarning(message)
