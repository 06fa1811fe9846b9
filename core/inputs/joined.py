"""The zones with the values of a table."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import shapely

from ..errors import InputError
from ..execution.feedback import Feedback
from ..geometry.polygons import repaired
from ..job.options import Layer
from ..job.shared import Disaggregation
from ..job.transfer import Transfer
from ..joins.finding import Pair, find_pair
from ..joins.keys import NEARLY, Keys
from ..joins.losses import Rows, listed, unmatched
from ..tables.header import is_figure
from ..tables.table import Table
from ..tables.totals import names_a_total
from ..text import tr
from .columns import is_field, key_columns, may_be_key, tables_of, wanted_columns
from .features import Features
from .numbers import Holds, Origin, read_numbers
from .vectorfile import find_field


def read_joined(job: Disaggregation | Transfer, layer: Layer, feedback: Feedback) -> Features:
    """The layer, with those columns of TABLE that the job names."""
    features = Features.read(layer)
    if job.table:
        features = _Join.of(job, job.table, features, feedback).joined()
    mark = job.decimal_mark.character
    return replace(features, origins={name: features.origin(name).with_mark(mark) for name in features.fields})


@dataclass(frozen=True)
class _Join:
    features: Features
    table: Table
    wanted: dict[str, str]  # the table's column for each of the job's fields that is one
    pair: Pair
    doubts: Sequence[str]  # what the other columns say against the pair
    job: Disaggregation | Transfer
    feedback: Feedback

    @classmethod
    def of(cls, job: Disaggregation | Transfer, layer: Layer, features: Features, feedback: Feedback) -> _Join:
        """Of a workbook, the one sheet that has the fields and the keys."""
        names = [find_field(job.zone_key, features.fields, features.name)] if job.zone_key else features.fields
        columns = {name: features.table[name].to_numpy(object, na_value=None) for name in names}
        fields = {name: Keys(cells) for name, cells in columns.items() if job.zone_key or may_be_key(cells)}
        joins, faults = [], []
        for table in tables_of(layer, fields, job.zone_fields):
            try:
                wanted = wanted_columns(job.zone_fields, table, features)
                keys = key_columns(job, table)
                pair, doubts = find_pair(fields, keys, features.name, table.name)
                joins.append(cls(features, table, wanted, pair, doubts, job, feedback))
            except InputError as fault:
                faults.append((sum(bool(table.find(name)) for name in job.zone_fields), len(table), fault))
        if len(joins) > 1:
            message = tr(
                "The sheets {sheets} of '{name}' all fit. Add the one that you mean to the project and choose it, or "
                "name it as in '{path}|layername={first}'.",
                sheets=listed([join.table.sheet for join in joins]),
                name=layer.name,
                path=layer.path,
                first=joins[0].table.sheet,
            )
            raise InputError(message)
        if not joins:
            empty = InputError(tr("Table '{name}' is empty: check the file.", name=layer.name))
            raise max(faults, key=lambda fault: fault[:2], default=(0, 0, empty))[2]
        return joins[0]

    @cached_property
    def columns(self) -> dict[str, str]:
        """Those that give values. The key is the zones' own, where they have it too."""
        is_own = partial(is_field, self.features)
        return {name: own for name, own in self.wanted.items() if own != self.pair.column or not is_own(name)}

    @property
    def values(self) -> list[Sequence[Any]]:
        """The cells of those columns."""
        return [self.table.columns[name] for name in self.columns.values()]

    @cached_property
    def keys(self) -> list[str]:
        """Of the rows. If nearly every key is followed by figures without one, it is written once for several rows."""
        keys, columns = self.pair.rows.texts, self.values
        lacking = {row for row, key in enumerate(keys) if not key and any(is_figure(cells[row]) for cells in columns)}
        joined = [row for row, key in enumerate(keys) if key in self.pair.matches]
        if sum(row + 1 in lacking for row in joined) < max(NEARLY * len(joined), 2):
            return keys
        filled = list(keys)
        for row in range(1, len(filled)):
            filled[row] = filled[row] or filled[row - 1]
        return filled

    @cached_property
    def rows(self) -> dict[str, list[int]]:
        """For each key of the zones that has any, and under an empty key those of no zone."""
        rows = defaultdict(list)
        for row, key in enumerate(self.keys):
            rows[self.pair.matches.get(key, "")].append(row)
        return dict(rows)

    def joined(self) -> Features:
        self._say_keys()
        self._say_unmatched()
        features, keys = self._merged()
        chosen, table = self._chosen(), features.table.copy()
        origins = dict.fromkeys(self.columns, Origin(self.table.name, self.table.decimals))
        for name, column in self.columns.items():
            if name in features.fields:
                message = tr(
                    "Both '{layer}' and the table have a field '{field}'. The table's is used.",
                    layer=features.name,
                    field=name,
                )
                self.feedback.warn(message)
            cells = [self.table.columns[column][chosen[key]] if key in chosen else "" for key in keys]
            if any(isinstance(cell, str) and cell for cell in cells):
                table[name] = np.array([None if cell == "" else cell for cell in cells], object)
            else:
                table[name] = np.array([np.nan if cell == "" else cell for cell in cells])
        return replace(features, table=table, origins=features.origins | origins)

    def _say_keys(self) -> None:
        table, pair = self.table, self.pair
        message = tr(
            "Joined the column '{column}' of '{table}' to the field '{field}' of '{layer}': {count:,} of the {total:,} "
            "zones have a row.",
            column=pair.column,
            table=table.name if table.sheet in ("", table.name) else f"{table.name}: {table.sheet}",
            field=pair.field,
            layer=self.features.name,
            count=sum(bool(key) and key in self.rows for key in pair.zones.texts),
            total=len(pair.zones.texts),
        )
        if unlike := next((keys for keys in pair.matches.items() if keys[0] != keys[1]), None):
            message += " " + tr("For example, '{row}' is taken for '{zone}'.", row=unlike[0], zone=unlike[1])
        doubts = list(self.doubts)
        if pair.may_be_chance and not (self.job.zone_key and self.job.table_key):
            doubts.append(tr("These only count up, as row numbers do."))
        if doubts:
            advice = tr("Check that the rows belong to these zones, and set ZONE_KEY and TABLE_KEY to be sure.")
            self.feedback.warn(" ".join([message, *doubts, advice]))
        else:
            self.feedback.info(message)
        if table.code_page:
            message = tr(
                "'{name}' does not say its encoding, and was read as {page}. If letters look wrong, save it as UTF-8.",
                name=table.name,
                page=table.code_page,
            )
            self.feedback.info(message)

    def _say_unmatched(self) -> None:
        """Labels and footnotes hold no figures, and a total is no loss."""
        pair, columns = self.pair, self.values
        of_figures = [cells for cells in columns if any(map(is_figure, cells[self.table.labels :]))]
        rows = [row for row in self.rows.get("", []) if row >= self.table.labels]
        rows = [row for row in rows if any(is_figure(cells[row]) for cells in of_figures) or not of_figures]
        rows = [row for row in rows if any(cells[row] != "" for cells in columns)]
        totals = self._totals(rows)
        if totals:
            named = listed(self._named(totals))
            self.feedback.info(tr("Left out as totals of '{name}': {rows}.", name=self.table.name, rows=named))
        zones = [key for key in pair.zones.texts if not key or key not in self.rows]
        lost = self._some(sorted(set(rows) - set(totals)))
        for message in unmatched(self.table.name, self.features.name, zones, lost):
            self.feedback.warn(message)

    def _totals(self, rows: list[int]) -> list[int]:
        """Those that say so, and one that holds the sum of all others. Among very few rows that may be chance."""
        columns = self.table.columns.values()
        totals = [row for row in rows if names_a_total([cells[row] for cells in columns])]
        shapes, keys = {_shape(key) for key in self.pair.matches}, self.keys
        odd = [row for row in rows if _shape(keys[row]) not in shapes or len(self.pair.matches) > 2]
        for values in list(self._numbers.values())[:1]:
            rest = np.nansum(np.delete(values, totals))
            totals += [row for row in odd if row not in totals and 0 < values[row] == rest - values[row]][:1]
        return totals

    @cached_property
    def _numbers(self) -> dict[str, np.ndarray]:
        """Of all rows, as far as they are plain: enough for the sums in a message."""
        numbers, origin = {}, Origin(self.table.name, self.table.decimals).with_mark(self.job.decimal_mark.character)
        for name, column in self.columns.items():
            cells = [cell if is_figure(cell) else None for cell in self.table.columns[column]]
            cells[: self.table.labels] = [None] * len(cells[: self.table.labels])
            with suppress(InputError):
                numbers[name] = read_numbers(np.array(cells, object), origin, name, Feedback(), Holds.COUNTS)
        return {name: values for name, values in numbers.items() if not np.isnan(values).all()}

    def _named(self, rows: Sequence[int]) -> list[str]:
        """By their key, else by their first text."""
        columns = self.table.columns.values()
        return [self.keys[row] or str(next(c[row] for c in columns if c[row] != "")) for row in rows]

    def _some(self, rows: list[int]) -> Rows:
        return Rows(self._named(rows), {name: values[rows].tolist() for name, values in self._numbers.items()})

    def _chosen(self) -> dict[str, int]:
        """The row of each key. Of rows that differ, neither the first nor their sum need be right, so none is taken."""
        columns = self.values
        chosen, copies, rivals = {}, list[int](), list[list[int]]()
        for key, every in self.rows.items():
            rows = [row for row in every if any(cells[row] != "" for cells in columns)]
            if key and len({tuple(cells[row] for cells in columns) for row in rows}) == 1:
                chosen[key] = rows[0]
                copies += [row for row in every if row != rows[0]]
            elif key and rows:
                rivals.append(rows)
        if copies:
            message = tr(
                "{count:,} rows of the joined table '{table}' repeat a key, with the same values or none, such as "
                "{keys}. Each was counted once, so their sum ({sums}) is not on the map.",
                **self._some(copies).described(),
                table=self.table.name,
            )
            self.feedback.warn(message)
        if rivals:
            message = tr(
                "{count:,} rows of the joined table '{table}' share their key with another, such as {keys}, and hold "
                "different values (in all, {sums}). Keep one row for each zone, such as one year's, or add them up.",
                **self._some([row for rows in rivals for row in rows]).described(),
                table=self.table.name,
            )
            if len(rivals) >= len(chosen):
                raise InputError(message)
            self.feedback.warn(f"{message} {tr('Until then, their zones count as unknown.')}")
        return chosen

    def _merged(self) -> tuple[Features, list[str]]:
        """Features that share a row are one zone, as a district and its islands are. With the key of each zone."""
        features, keys, groups = self.features, self.pair.zones.texts, defaultdict(list)
        for number, key in enumerate(keys):
            if key and key in self.rows:
                groups[key].append(number)
        if not (shared := {key: numbers for key, numbers in groups.items() if len(numbers) > 1}):
            return features, keys
        found = tr(
            "{count:,} rows of the joined table '{table}', such as {keys}, each match several features of '{layer}'.",
            count=len(shared),
            table=self.table.name,
            keys=listed(list(shared)),
            layer=features.name,
        )
        if set(self.job.zone_fields) - {*self.columns, self.pair.field, getattr(self.job, "zone_id_field", None)}:
            raise InputError(f"{found} {tr('Dissolve them first, since their own fields are used too.')}")
        self.feedback.warn(f"{found} {tr('Those of a row were merged into one zone.')}")
        shapes, kept = features.geometry.copy(), np.ones(len(keys), bool)
        for first, *others in shared.values():
            shapes[first], kept[others] = shapely.union_all(repaired(shapes[[first, *others]])), False
        table = features.table.set_geometry(shapes, crs=features.table.crs)[kept].reset_index(drop=True)
        return replace(features, table=table), [key for key, is_kept in zip(keys, kept) if is_kept]


def _shape(key: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d", "0", key))
