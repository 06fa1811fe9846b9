"""The widget for fields that QGIS's own cannot list: those of zones together with their table's columns, and those of a
layer that may also be a raster, on which QGIS 3.22 crashes."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsField,
    QgsProcessingContext,
    QgsProcessingParameterMapLayer,
    QgsProcessingParameters,
    QgsProcessingParameterVectorLayer,
    QgsProject,
    QgsVectorLayer,
)
from qgis.gui import (
    QgsAbstractProcessingParameterWidgetWrapper,
    QgsGui,
    QgsProcessingGui,
    QgsProcessingHiddenWidgetWrapper,
)
from qgis.PyQt.QtCore import QVariant

from .layers.tables import table_columns, table_file
from .values import unwrap


class FieldOfLayers(QgsAbstractProcessingParameterWidgetWrapper):
    """QGIS's own widget, whose parent is a stand-in with the fields of the `layers`, which are names of parameters.

    Processing makes it from a parameter's metadata, and tells its dialogs apart by the name of their class.
    """

    def __new__(cls, parameter: Any, dialog: Any, row: int = 0, column: int = 0, layers: Any = ()) -> Any:
        if type(dialog).__name__ == "ModelerParametersDialog":  # which looks at no layer
            registry = QgsGui.processingGuiRegistry()
            widget = registry.createModelerParameterWidget(dialog.model, dialog.childId, parameter, dialog.context)
            widget.setDialog(dialog)
            return widget
        return super().__new__(cls)

    def __init__(self, parameter: Any, dialog: Any, row: int = 0, column: int = 0, layers: Any = ()) -> None:
        types = QgsProcessingGui.WidgetType
        super().__init__(parameter, types.Batch if type(dialog).__name__ == "BatchAlgorithmDialog" else types.Standard)
        self._names, self._parents = list(layers), list[Any]()
        self._layer = QgsVectorLayer("None", "fields", "memory")
        self._wanted: Any = None  # which may be set before the layer that has it

    def createWidget(self) -> Any:
        """It must not be made in Python. PyQt drops its object when QGIS hands the widget on, but a box of its making
        would still point at that object, and crash QGIS when the dialog is deleted."""
        self._context = QgsProcessingContext()
        self._context.setProject(QgsProject.instance())
        self._own = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(self.parameterDefinition(), self.type())
        widget = self._own.createWrappedWidget(self._context)
        self._own.widgetValueHasChanged.connect(self._changed)
        return widget

    def postInitialize(self, wrappers: list[Any]) -> None:
        by_name = {wrapper.parameterDefinition().name(): wrapper for wrapper in wrappers}
        self._parents = [by_name[name] for name in self._names if name in by_name]
        self._parameter = QgsProcessingParameterVectorLayer(self.parameterDefinition().parentLayerParameterName())
        self._stand_in = QgsProcessingHiddenWidgetWrapper(self._parameter)
        wanted = self._wanted
        self._own.postInitialize([self._stand_in])
        self._wanted = wanted
        for parent in self._parents:
            parent.widgetValueHasChanged.connect(self._follow)
        self._follow()

    def _follow(self, *_: Any) -> None:
        fields = {field.name(): field for parent in self._parents for field in _fields(parent, self._context)}
        layer, wanted = QgsVectorLayer("None", "fields", "memory"), self._wanted
        layer.dataProvider().addAttributes([QgsField(name, field.type()) for name, field in fields.items()])
        layer.updateFields()
        self._stand_in.setWidgetValue(layer, self._context)
        self._layer = layer  # only now, since the widget held the last until then
        self.setWidgetValue(wanted, self._context)

    def _changed(self, *_: Any) -> None:
        self._wanted = self._own.parameterValue()
        self.widgetValueHasChanged.emit(self)

    def setWidgetValue(self, value: Any, context: QgsProcessingContext) -> None:
        given = value.split(";") if isinstance(value, str) else value if isinstance(value, list) else []
        fields = self._layer.fields()
        names = [fields.at(index).name() for index in map(fields.lookupField, given) if index >= 0]
        if self.parameterDefinition().allowMultiple():
            self._own.setParameterValue(names, self._context)
        else:
            self._own.setParameterValue(names[0] if names else None, self._context)
        self._wanted = value

    def widgetValue(self) -> Any:
        return self._own.parameterValue() or None


def _fields(parent: Any, context: QgsProcessingContext) -> list[QgsField]:
    definition, value = parent.parameterDefinition(), parent.parameterValue()
    file = table_file(unwrap(value, context), context) if definition.name() == "TABLE" else None
    if file and (columns := table_columns(file)):
        return [QgsField(name, QVariant.String) for name in columns]
    any_layer = QgsProcessingParameterMapLayer(definition.name())
    layer = QgsProcessingParameters.parameterAsLayer(any_layer, {definition.name(): unwrap(value, context)}, context)
    return list(layer.fields()) if isinstance(layer, QgsVectorLayer) else []
