"""Transfer between two drawings of one border, and the margins and covered shares of its targets."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from published import warned
from test_transfer import mosaic, received, transfer, write_cells
from test_vectors import frame

import finescale

NAN = np.nan


def row(*borders, **columns):
    """Polygons of 1 km from south to north, between these borders."""
    return frame(shapely.box(borders[:-1], 0, borders[1:], 1000), **columns)


@pytest.fixture(params=[0.1, 5])
def redrawn(request):
    return 0, 1000 + request.param, 2000


@pytest.mark.parametrize("kind", ["targets", "blocks", "road", "address", "cells"])
def test_a_sliver_of_weight_does_not_draw_a_zone(redrawn, kind):
    border, field = redrawn[1], "people" if kind in ("targets", "blocks") else None
    weights = {
        "targets": lambda: row(*redrawn, people=[500, 0]),
        "blocks": lambda: row(0, 500, border, people=[1, 500]),
        "road": lambda: frame([shapely.LineString([(100, 500), (border, 500)])]),
        "address": lambda: frame(shapely.points([[500, 500], [border - 0.05, 500]])),
        "cells": lambda: write_cells([[500, 0]], border),
    }[kind]()
    got = received(row(0, 1000, 2000, pop=[100, 40]), targets=row(*redrawn), weights=weights, weight_field=field)
    assert got == pytest.approx([100, 40], abs=0.21)


def test_a_sliver_of_a_crowded_block_does_not_outweigh_a_hamlet():
    blocks = row(0, 1001, 1500, 2000, people=[50_000, 0, 2])
    zones, targets = row(0, 1000, 2000, pop=[100, 40]), row(0, 1200, 2000)
    assert received(zones, targets=targets, weights=blocks, weight_field="people") == pytest.approx([100, 40])


def test_a_town_in_a_small_overlap_is_no_sliver():
    zone, town = frame([shapely.box(0, 0, 50_000, 50_000)], pop=[100]), frame(shapely.points([[500, 500]]))
    assert received(zone, targets=frame([shapely.box(-49_000, -49_000, 1000, 1000)]), weights=town) == 100


def test_a_sliver_gives_no_average_class_or_count(redrawn):
    zones = row(0, 1000, 2000, pop=[0, 1000], income=[NAN, 50], kind=[None, "town"], jobs=[NAN, 70])
    common = {"targets": row(*redrawn), "field": "jobs", "mean_fields": "income", "class_fields": "kind"}
    for weight in (None, "pop"):
        table = transfer(zones, mean_weight_field=weight, **common).targets
        np.testing.assert_allclose(table[["income", "kind_town", "jobs"]], [[NAN] * 3, [50, 1, 70]])


def test_a_sliver_of_weight_gives_no_average(redrawn):
    common = {"mean_fields": "income", "weights": row(0, redrawn[1], people=[500]), "weight_field": "people"}
    table = transfer(row(0, 2000, income=[50]), targets=row(0, 1000, 2000), **common).targets
    np.testing.assert_allclose(table["income"], [50, NAN])


def test_a_sliver_loses_no_margin(redrawn):
    zones = row(0, 1000, 2000, pop=[100, 40], margin=[30, NAN])
    np.testing.assert_allclose(
        transfer(zones, field="pop", error_fields="margin", targets=row(*redrawn)).targets["pop_moe"], [30, NAN]
    )


@settings(max_examples=8)
@given(st.integers(0, 1000))
def test_a_shifted_copy_of_the_zones_gets_their_values(seed):
    known = np.random.default_rng(seed).random(8) < 0.6
    known[0] = True
    values = np.where(known, np.arange(8.0) * 10 + 100, NAN)
    zones = frame(mosaic(seed, 8), pop=values, income=values, people=known * 50)
    copy = zones[["people", "geometry"]].set_geometry(zones.translate(0.1, -0.07))
    common = {"field": "pop", "mean_fields": "income", "weights": copy, "weight_field": "people"}
    table = transfer(zones, targets=copy, **common).targets
    np.testing.assert_allclose(table[["pop", "income"]], np.c_[values, values], rtol=0.02)


def test_margins_by_the_census_bureaus_rules():
    zones = row(0, 1000, 2000, 3000, 4000, 5000, pop=[0, 0, 0, 10, 900], margin=[12, 40, 16, 15, -555555555])
    table = transfer(zones, field="pop", error_fields="margin", targets=row(0, 1500, 5000)).targets
    assert table["pop_moe"].tolist() == pytest.approx([20, 25])


def test_covered_shares_count_the_ground_once():
    zones = frame(shapely.box([0, 0, 500], 0, [1000, 1000, 1500], 1000), score=[1, 3, 5], other=[1, 3, NAN])
    table = transfer(zones, mean_fields=["score", "other"], targets=row(0, 2000)).targets
    mapped = finescale.arealweighting(zones, ["score", "other"], quantity="mean", cell_size=100, targets=row(0, 2000))
    for found in (table, mapped.targets):
        np.testing.assert_allclose(found[["score_covered", "other_covered"]], [[0.75, 0.5]])


def test_classes_that_differ_in_case_are_noticed():
    zones = row(0, 1000, 2000, 3000, kind=["town", "TOWN", "farm"], pop=[1, 2, 3])
    assert warned(transfer(zones, class_fields="kind", targets=row(0, 3000)), "'TOWN' / 'town'")
    assert warned(finescale.covariates(zones, class_field="kind", cell_size=500), "'TOWN' / 'town'")


def test_of_fields_that_differ_in_case_the_named_one_is_read():
    zones = row(0, 1000, TOWN=[1], town=[2])
    assert [transfer(zones, field=name, targets=row(0, 1000)).targets[name][0] for name in ("TOWN", "town")] == [1, 2]
