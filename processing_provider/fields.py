"""The widget for a field of a layer that may also be a raster, on which QGIS 3.22's own widget crashes."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsFields, QgsProcessingContext, QgsProcessingParameters, QgsProject, QgsVectorLayer
from qgis.gui import QgsAbstractProcessingParameterWidgetWrapper, QgsFieldComboBox, QgsGui, QgsProcessingGui
from qgis.PyQt import sip


class FieldOfAnyLayer(QgsAbstractProcessingParameterWidgetWrapper):
    """Processing makes it from a parameter's metadata, and tells its dialogs apart by the name of their class."""

    def __new__(cls, parameter: Any, dialog: Any, row: int = 0, column: int = 0) -> Any:
        if type(dialog).__name__ == "ModelerParametersDialog":  # which looks at no layer
            registry = QgsGui.processingGuiRegistry()
            widget = registry.createModelerParameterWidget(dialog.model, dialog.childId, parameter, dialog.context)
            widget.setDialog(dialog)
            return widget
        return super().__new__(cls)

    def __init__(self, parameter: Any, dialog: Any, row: int = 0, column: int = 0) -> None:
        types = QgsProcessingGui.WidgetType
        super().__init__(parameter, types.Batch if type(dialog).__name__ == "BatchAlgorithmDialog" else types.Standard)

    def createWidget(self) -> Any:
        """QGIS's own box, which is only never told of the layer.

        It must not be made in Python. PyQt drops its object when QGIS hands the widget on, but a box of its making
        would still point at that object, and crash QGIS when the dialog is deleted.
        """
        self._context = QgsProcessingContext()
        self._maker = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(
            self.parameterDefinition(), self.type()
        )
        widget = self._maker.createWrappedWidget(self._context)
        box = sip.cast(widget, QgsFieldComboBox)
        box.setAllowEmptyFieldName(True)
        box.setToolTip(self.parameterDefinition().toolTip())
        box.fieldChanged.connect(lambda: self.widgetValueHasChanged.emit(self))
        return widget

    @property
    def box(self) -> QgsFieldComboBox:
        """Not kept from `createWidget`, because PyQt voids that reference when QGIS hands the widget on."""
        return sip.cast(self.wrappedWidget(), QgsFieldComboBox)

    def postInitialize(self, wrappers: list[Any]) -> None:
        for wrapper in wrappers:
            if wrapper.parameterDefinition().name() == self.parameterDefinition().parentLayerParameterName():
                self._follow(wrapper)
                wrapper.widgetValueHasChanged.connect(self._follow)

    def _follow(self, parent: Any) -> None:
        context, chosen = QgsProcessingContext(), self.box.currentField()
        context.setProject(QgsProject.instance())
        definition = parent.parameterDefinition()
        layer = QgsProcessingParameters.parameterAsLayer(
            definition, {definition.name(): parent.parameterValue()}, context
        )
        self.box.setFields(layer.fields() if isinstance(layer, QgsVectorLayer) else QgsFields())
        self.box.setField(chosen)

    def setWidgetValue(self, value: Any, context: QgsProcessingContext) -> None:
        self.box.setField(value if isinstance(value, str) else "")

    def widgetValue(self) -> str | None:
        return self.box.currentField() or None
