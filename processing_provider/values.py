"""Processing's parameter values as plain ones.

QGIS's own ``parameterAs…`` put the default in place of what they cannot read, such as a decimal comma. So values are
only unwrapped here, and the job reads or refuses them.
"""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterExtent,
    QgsProcessingParameters,
    QgsProcessingUtils,
    QgsProperty,
)
from qgis.PyQt.QtCore import QVariant

from ..core.errors import InputError
from ..core.job.options import Kind, Option
from ..core.text import tr
from .crs import crs_text

BLANK = " "  # as a required layer in a dialog, which QGIS would otherwise fill with any that fits
_SEPARATORS = {Kind.FIELDS: ";", Kind.CHOICES: ","}


def unwrap(value: Any, context: QgsProcessingContext) -> Any:
    """Without Processing's wrappers; None for every way of giving nothing."""
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    elif isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink
    if isinstance(value, QgsProperty):
        value = value.value(context.expressionContext())[0]
    if isinstance(value, (list, tuple)):
        return [unwrap(item, context) for item in value] or None
    return None if isinstance(value, QVariant) or (isinstance(value, str) and value in ("", BLANK)) else value


def plain_value(option: Option, value: Any, context: QgsProcessingContext) -> Any:
    """The value of a parameter that is neither a layer nor an output."""
    value = unwrap(value, context)
    if option.kind in _SEPARATORS and isinstance(value, str):
        return value.split(_SEPARATORS[option.kind])
    if option.kind == Kind.CRS and value is not None:
        crs = QgsProcessingUtils.variantToCrs(value, context)
        if not crs.isValid() and isinstance(value, str):
            raise InputError(tr("{name} cannot be {value!r}. {help}", name=option.name, value=value, help=option.help))
        return crs_text(crs)
    if option.kind == Kind.EXTENT and value is not None:
        given = QgsProcessingParameterExtent(option.name), {option.name: value}, context
        box = QgsProcessingParameters.parameterAsExtent(*given)
        if not box.isEmpty() and not (isinstance(value, str) and value.count(",") == 3):  # a layer or a rectangle
            crs = crs_text(QgsProcessingParameters.parameterAsExtentCrs(*given)) or ""
            return f"{box.xMinimum()},{box.xMaximum()},{box.yMinimum()},{box.yMaximum()} [{crs}]"
    return value
