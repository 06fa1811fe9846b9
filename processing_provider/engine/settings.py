"""What the user set for the engine, kept in the QGIS profile."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from pathlib import Path

from qgis.core import QgsApplication, QgsSettings


@dataclass(frozen=True)
class Settings:
    """An empty text or a zero leaves the choice to Finescale."""

    python: str = ""
    workers: int = 0
    memory_mb: int = 0
    scratch: str = ""
    mirror: str = ""
    cache: str = ""
    cache_mb: int = 0

    @property
    def engine_folder(self) -> Path:
        return Path(QgsApplication.qgisSettingsDirPath(), "finescale", "engine").absolute()

    @classmethod
    def load(cls) -> Settings:
        stored, defaults = QgsSettings(), asdict(cls())
        return cls(**{name: stored.value(f"finescale/{name}", value, type(value)) for name, value in defaults.items()})

    def save(self) -> None:
        stored = QgsSettings()
        for name, value in asdict(self).items():
            stored.setValue(f"finescale/{name}", value)
