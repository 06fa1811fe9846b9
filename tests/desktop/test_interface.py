"""Saved models and scripts store these names and positions. Add to ``interface.txt``; never change or remove a name."""

from pathlib import Path

from qgis.core import QgsApplication

# A map layer takes all that a raster layer took; test_vectors.py runs a model that was stored with the old type.
WIDENED = {"WEIGHTS:layer": "WEIGHTS:raster"}


def public_names():
    """Each parameter and output with its type, and each choice with its position."""
    for algorithm in QgsApplication.processingRegistry().providerById("finescale").algorithms():
        items = {item.name(): item for item in (*algorithm.outputDefinitions(), *algorithm.parameterDefinitions())}
        for name, item in items.items():
            yield algorithm.name(), f"{name}:{item.type()}"
        for option in algorithm.options():
            for position, choice in enumerate(option.choices):
                assert position == choice.value
                yield algorithm.name(), f"{option.name}={position}:{choice.name.lower()}"


def test_no_public_name_or_position_has_changed():
    frozen = set()
    for block in Path(__file__).with_name("interface.txt").read_text().split("\n\n"):
        algorithms, _, names = block.partition("\n")
        frozen |= {(algorithm, name) for algorithm in algorithms.strip("[]").split() for name in names.split()}
    assert len(frozen) > 400
    assert (
        frozen - {(algorithm, kept) for algorithm, name in public_names() for kept in (name, WIDENED.get(name))}
        == set()
    )
