"""Dataclasses and arrays as a zip of JSON and ``.npy`` files. Reading one never runs code."""

from __future__ import annotations

import dataclasses
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
CONTENT = "content.json"
_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}
_RETIRED: dict[str, tuple[str, ...]] = {}


def storable(name: str, retired: tuple[str, ...] = ()) -> Callable[[type[T]], type[T]]:
    """Allow a dataclass in files. In a saved model, this name and those of its fields are part of the format.

    Older files may hold the `retired` fields, which are passed over.
    """

    def register(cls: type[T]) -> type[T]:
        _CLASSES[name], _NAMES[cls], _RETIRED[name] = cls, name, retired
        return cls

    return register


def save(path: Path, value: Any, header: dict[str, Any] | None = None, compress: bool = False) -> None:
    arrays: dict[int, tuple[str, np.ndarray]] = {}

    def encode(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            return {"array": arrays.setdefault(id(item), (f"{len(arrays)}.npy", item))[0]}
        if isinstance(item, (list, tuple)):
            return [encode(part) for part in item]
        if isinstance(item, dict):
            return {"mapping": {key: encode(part) for key, part in item.items()}}
        if dataclasses.is_dataclass(item):
            fields = {field.name: encode(getattr(item, field.name)) for field in dataclasses.fields(item)}
            return {"class": _NAMES[type(item)], "fields": fields}
        return item.item() if isinstance(item, np.generic) else item

    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED) as archive:
        archive.writestr(CONTENT, json.dumps({**(header or {}), "value": encode(value)}))
        for name, array in arrays.values():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: Path | str) -> Any:
    """Lists come back as tuples."""
    with zipfile.ZipFile(path) as archive:
        arrays: dict[str, np.ndarray] = {}

        def decode(item: Any) -> Any:
            if isinstance(item, list):
                return tuple(decode(part) for part in item)
            if not isinstance(item, dict):
                return item
            if "array" in item:
                if item["array"] not in arrays:
                    with archive.open(item["array"]) as member:
                        arrays[item["array"]] = np.lib.format.read_array(member, allow_pickle=False)
                return arrays[item["array"]]
            if "mapping" in item:
                return {key: decode(part) for key, part in item["mapping"].items()}
            fields = {key: part for key, part in item["fields"].items() if key not in _RETIRED[item["class"]]}
            return _CLASSES[item["class"]](**{key: decode(part) for key, part in fields.items()})

        return decode(json.loads(archive.read(CONTENT))["value"])
