"""A table of values for the zones, as people save it."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
from hypothesis import given
from hypothesis import strategies as st
from published import warned
from regions import CRS, box, polygons, squares

import finescale
from finescale.core.cli import main
from finescale.core.job.options import Layer
from finescale.core.joins.keys import Keys, match
from finescale.core.tables import limits
from finescale.core.tables.table import column_names, read_tables

CODES, NAMES, RIGHT = ["01001", "01002", "01003"], ["Flensburg", "Kiel", "Lübeck"], [92, 2467, 1234.5]
NAN = np.nan


def zones(**fields):
    fields = fields or {"code": CODES, "name": NAMES}
    return polygons(squares(1, len(next(iter(fields.values()))), 1), **fields)


def join(table, field="pop", on=None, encoding="utf-8", **more):
    """What each zone got, the log and the result."""
    if isinstance(table, str) and "\n" in table:
        Path("t.csv").write_bytes(table.encode(encoding))
        table = "t.csv"
    events = []
    on = zones() if on is None else on
    result = finescale.arealweighting(on, field, table=table, cell_size=100, listener=events.append, **more)
    return result.map[0], " ".join(event.get("message", "") for event in events), result


def workbook(path="t.xlsx", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SAVED = {
    "clean": "code,pop\n01001,92\n01002,2467\n01003,1234.5\n",
    "semicolons": "code;pop\r\n1003;1.234,5\r\n1001;92\r\n1002;2.467\r\n",
    "tabs": "code\tpop\n01001\t92\n01002\t2 467\n01003\t1 234,5\n",
    "old line ends": "code|pop\r01001|92\r01002|2467\r01003|1234.5\n",
    "stated separator": 'sep=;\ncode;pop\n"=""01001""";92\n"=""01002""";2467\n"=""01003""";1234,5\n',
    "title and notes": "People, by district, 2022\n\ncode,pop\n01001,92\n01002,2467\n\n01003,1234.5\nTotal,3793.5\n"
    "Source: the office, 2023, table 4\n",
    "facts above": "Table:,4\nYear,2022\nUnit,people\n\ncode,pop\n01001,92\n01002,2467\n01003,1234.5\n",
    "facts just above": "Source;Census\ncode;pop\n01001;92\n01002;2467\n01003;1234,5\n",
    "labels": "GEO_ID,NAME,pop,\nGeography,Area,Estimate!!Total,\n0500000US01001,Flensburg; A; B,92,\n"
    "0500000US01002,Kiel; A; B,2467,\n0500000US01003,Lübeck; A; B,1234.5,\n",
    "units": "code;kind;pop\n;;people\n1001;a;92\n1002;b;2467\n1003;c;1234,5\n",
    "unnamed keys": "Stand: 2022;;\n;;pop\n01001;Flensburg;92\n01002;Kiel;2467\n01003;Lübeck;1234,5\n__________\n",
    "a total on top": "area,pop\nThe North,3793.5\nFLENSBURG,92\n kiel ,2467\nLubeck,1234.5\n",
    "subheadings": "name,pop\nCities\nFlensburg,92\nKiel,2467\nOthers\nLübeck,1234.5\nname,pop\n",
    "floats as keys": ",code,pop\n0,1001.0,92\n1,1002.0,2467\n2,1003.0,1234.5\n",
    "Eurostat": "freq,unit,sex,geo\\TIME\tpop\nA,NR,T,DE01001\t92 \nA,NR,T,DE01002\t2467 \nA,NR,T,DE01003\t1234.5\n",
    "codes with names": "area,pop\n01001 Stadt A,92\n01002 : Stadt B,2467\n01003 - Stadt C,1234.5\n",
    "tabs to keep zeros": "code,pop\n01001\t,92\n01002\t,2467\n01003\t,1234.5\n",
    "a comma after each row": "code,pop\n01001,92,\n01002,2467,\n01003,1234.5,\nNotes,\n",
    "a stray NUL": "code,pop\n01001,92\0\n01002,2467\n01003,1234.5\n",
    "quoted": '"code", "the\nname", " pop "\n"01001", "a ""b""", "92"\n'
    '"01002", "c", "2,467"\n"01003", "d", "1,234.5"\n',
}


@pytest.mark.parametrize("text", SAVED.values(), ids=SAVED)
def test_an_ordinary_file_gives_the_clean_result(text):
    values, told, result = join(text)
    np.testing.assert_allclose(values, RIGHT)
    assert result.warnings == [] and "3 of the 3 zones have a row" in told


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman"])
def test_any_encoding(encoding):
    text = "Kreis;Fläche\nFlensburg;92\nKiel;2467\nLübeck;1234,5\n"
    np.testing.assert_allclose(join(text, "Fläche", encoding=encoding)[0], RIGHT)


@pytest.mark.parametrize(
    ("names", "field", "encoding"),
    [
        (["Plzeň", "Děčín", "Třebíč"], "Počet", "cp1250"),
        (["Łódź", "Gdańsk", "Kraków"], "Ludność", "iso8859_2"),
        (["Москва", "Тверь", "Казань"], "Население", "cp1251"),
        (["İzmir", "Muğla", "Şile"], "Nüfus", "cp1254"),
        (["東京都", "大阪府", "京都府"], "人口", "cp932"),
    ],
)
def test_the_zones_names_tell_the_code_page_and_a_dialog_s_name_still_works(names, field, encoding):
    text = f"x;{field}\n" + "".join(f"{name};{value}\n" for name, value in zip(names, RIGHT))
    np.testing.assert_allclose(join(text, field, zones(name=names), encoding)[0], RIGHT)
    np.testing.assert_allclose(join("t.csv", column_names(Layer("t.csv"))[1], zones(name=names))[0], RIGHT)


def test_a_workbook_with_merged_headers_typed_cells_and_other_sheets():
    rows = [["Table 1"], [], [None, "Code", 2011, None, 2021], [None, None, "men", "women", "men", "women"]]
    rows += [[None, 1001, 1, 2, 3, 1.234], [None, "01002", 1, 2, 3, "5,5"], [None, 1003, 1, 2, 3, "x"]]
    path = workbook(About=[["Read this first"]], Data=rows)
    assert column_names(Layer(path))[1:] == ["Code", "2011 men", "2011 women", "2021 men", "2021 women"]
    np.testing.assert_allclose(join(path, "2021 women")[0], [1.234, 5.5, NAN], rtol=1e-6)
    with pytest.raises(finescale.FinescaleError, match="Several columns .* 2011 women, 2021 women"):
        join(path, "women")


def test_years_head_their_columns_below_a_list_of_facts():
    text = '"Source","Indicators",\n\n"Updated","2024-06-28",\n\n"Name","2020","2021",\n'
    text += "".join(f'"{name}","1","{value}",\n' for name, value in zip(NAMES, RIGHT))
    np.testing.assert_allclose(join(text, "2021")[0], RIGHT)


def test_of_sheets_that_all_fit_one_must_be_named():
    path = workbook(**{str(year): [["code", "pop"], *([code, year] for code in CODES)] for year in (11, 21)})
    with pytest.raises(finescale.FinescaleError, match="The sheets '11', '21' of 't' all fit"):
        join(path)
    np.testing.assert_allclose(join(f"{path}|layername=21")[0], 21)


@pytest.mark.parametrize("name", ["t.ods", "t.gpkg", "t.dbf", "t.parquet", "t.csv.gz", "renamed.xls", "frame"])
def test_other_formats(name):
    frame = pd.DataFrame({"code": [1003, 1001, 1002], "pop": np.roll(RIGHT, 1)})
    if name.endswith((".ods", ".gpkg", ".dbf")):
        pyogrio.write_dataframe(frame, name, driver="ESRI Shapefile" if name == "t.dbf" else None)
    frame.to_parquet("t.parquet")
    Path("t.csv.gz").write_bytes(gzip.compress(frame.to_csv(index=False).encode()))
    frame.to_csv("renamed.xls", sep="\t", index=False)
    np.testing.assert_allclose(join(frame.set_index("code") if name == "frame" else name)[0], RIGHT)


@pytest.mark.parametrize(
    ("text", "settings", "right"),
    [
        ('code,pop\n1001,"1,234"\n1002,5\n1003,6\n', {}, 1234),
        ("code;pop\n1001;1.234\n1002;5\n1003;6\n", {}, 1234),
        ("code,pop\n1001,1.234\n1002,5\n1003,6\n", {"quantity": "mean"}, 1.234),
        ("code\tpop\tarea\n1001\t1.234\t0,5\n1002\t5\t1\n1003\t6\t1\n", {}, 1234),
        ("code\tpop\n1001\t1.234\n1002\t5\n1003\t6\n", {"decimal_mark": "point"}, 1.234),
        ("code\tpop\n1001\t1.234\n1002\t5\n1003\t6\n", {}, None),
        ("code,pop,area\n1001,1.234,0.5\n1002,5,1\n1003,6,1\n", {}, 1.234),
        ("code;pop;note\n1001;1.234;1.1\n1002;5;\n1003;6;\n", {}, 1234),
        ("code\tpop\tdate\n1001\t1.234\t1.2022\n1002\t5\n1003\t6\n", {}, None),
        ("code,pop\n1001,1.234\n1002,5\n1003,6\n", {}, None),
        ("code;pop\n1001;1.234\n1002;5\n1003;6\n", {"quantity": "mean"}, None),
    ],
)
def test_a_figure_with_two_readings_needs_evidence(text, settings, right):
    if right:
        assert join(text, **settings)[0][0] == pytest.approx(right)
    else:
        with pytest.raises(finescale.FinescaleError, match="'1.234', which could be 1.234 or 1234: set DECIMAL_MARK"):
            join(text, **settings)


def test_what_is_lost_is_named_with_its_sum_and_what_is_near_is_only_suggested():
    values, _, result = join("name,pop\nFlensburg,92\nKiel,7\nLuebeck,300\nPlön,11\n")
    np.testing.assert_allclose(values, [92, 7, NAN])
    assert warned(result, "nothing for 1 of the features of 'input', such as 'Lübeck'")
    assert warned(result, "'Luebeck', 'Plön', match no feature of 'input'. Their sum (pop: 311)")
    assert warned(result, "'Luebeck' ≈ 'Lübeck'")


def test_repeated_keys_are_never_guessed_at():
    values, _, result = join("code,pop\n1001,5\n1002,6\n1002,6\n1003,7\n1003,8\n")
    np.testing.assert_allclose(values, [5, 6, NAN])
    assert warned(result, "such as '1002'. Each was counted once") and warned(result, "'1003', and hold different")
    long = "code,year,pop\n" + "".join(f"{code},{year},{year - 2000}\n" for code in CODES for year in (2011, 2021))
    with pytest.raises(finescale.FinescaleError, match=r"6 rows .*\(in all, pop: 96\). Keep one row for each zone"):
        join(long)


def test_a_key_that_is_written_once_holds_for_the_rows_below():
    text = "code,sex,pop\n" + "".join(f"{code},men,1\n,women,2\n,both,3\n" for code in CODES)
    with pytest.raises(finescale.FinescaleError, match=r"9 rows .* share their key .*pop: 18"):
        join(text)


def test_a_repeated_key_is_named_even_if_its_other_row_is_blank():
    values, _, result = join("code,year,pop\n1001,2021,5\n1002,2020,6\n1002,2021,\n1003,2021,7\n")
    assert values.tolist() == [5, 6, 7] and warned(result, "with the same values or none, such as '1002'")


def test_of_several_kinds_of_area_the_zones_kind_is_taken_and_two_that_fit_are_refused():
    tracts = "".join(f"1400000US0100{number}0001,1\n" for number in range(1, 9))
    counties, seats = ("".join(f"{kind}US{code},{kind[0]}\n" for code in CODES) for kind in ("5000", "610U600"))
    values, told, _ = join(f"GEO_ID,pop\n{tracts}{counties}")
    assert values.tolist() == [5, 5, 5] and "'5000US01001' is taken for '01001'" in told
    with pytest.raises(finescale.FinescaleError, match="share their key with another"):
        join(f"GEO_ID,pop\n{counties}{seats}610U600US01004,6\n")


def test_codes_win_over_names_that_contradict_them():
    codes, names = list(range(9101, 9131)), [f"Town {letter}{other}" for letter in "abc" for other in "abcdefghij"]
    table = pd.DataFrame({"key": codes, "area": [names[1], names[0], *names[2:]], "pop": range(30)})
    table.loc[29, "key"] = 9999  # so the names match more zones
    values, _, result = join(table, on=zones(code=codes, name=names))
    np.testing.assert_allclose(values, [*range(29), NAN])
    assert warned(result, "By its 'area' and their 'name', 2 rows would go to other zones, such as '9101', '9102'")
    table["area"] = names
    assert join(table, on=zones(code=codes, name=names))[0].tolist() == list(range(30))


def test_a_table_of_another_region_with_the_same_codes_is_doubted():
    result = join("code,name,pop\n1001,Appling,5\n1002,Bacon,6\n1003,Baker,7\n")[2]
    assert warned(result, "Their 'name' differs, as 'Flensburg' does from 'Appling'")


def test_features_that_share_a_row_share_its_count():
    values, _, result = join("code,pop\n1001,10\n1002,7\n", on=zones(code=["01001", "01002", "01001"]))
    np.testing.assert_allclose(values, [5, 7, 5])
    assert warned(result, "merged into one zone")


def test_row_numbers_and_a_state_s_code_do_not_pass_for_keys():
    text = "id,GEO_ID,pop\n1,0400000US03,999\n2,0500000US00003,30\n3,0500000US00001,10\n4,0500000US00009,90\n"
    values, told, _ = join(text, on=zones(id=[1, 2, 3], county=["00001", "00009", "00003"]))
    np.testing.assert_allclose(values, [10, 90, 30])
    assert "column 'GEO_ID' of 't' to the field 'county'" in told
    with pytest.raises(finescale.FinescaleError, match="do not match those of 'input' .*code: '01002'"):
        join("n,pop\n1,5\n2,6\n3,7\n")
    assert warned(join("n,pop\n1,5\n2,6\n3,7\n", on=zones(ward=[3, 1, 2]))[2], "only count up")


def test_keys_that_disagree_must_be_chosen():
    text = "old,new,pop\n1001,1002,1\n1002,1003,2\n1003,1001,3\n"
    with pytest.raises(finescale.FinescaleError, match="two ways that disagree"):
        join(text)
    np.testing.assert_allclose(join(text, table_key="NEW")[0], [3, 1, 2])


@pytest.mark.parametrize(
    ("own", "other", "same"),
    [
        ("São João", "SAO  JOAO", True),
        ("Łódź", "Lodz", True),
        ("L’Aquila", "L'Aquila", True),
        ("DE01001", "1001", True),
        ("01001", "geoId:01001", True),
        ("DEA", "DEA:Nordrhein-Westfalen", True),
        ("1 North", "1 South", False),
        ("12", "12 B", False),
        ("E01001", "W01001", False),
        ("1-11", "11-1", False),
        ("1001", "10010", False),
        ("St. Louis", "Saint Louis", False),
    ],
)
def test_which_keys_are_the_same(own, other, same):
    assert match(Keys([own]), Keys([other])) == ({other: own} if same else {})


def test_a_spelling_that_fits_two_zones_joins_neither():
    assert match(Keys(["Pará", "Pâra", "01", "001"]), Keys(["para", "Pará", "1"])) == {"Pará": "Pará"}


@given(
    st.lists(st.tuples(st.integers(1, 10**7), st.integers(0, 10**8)), min_size=2, max_size=12),
    st.sampled_from([",.", ";,", ";.", "\t,", "|."]),
    st.sampled_from(["", "A title, with a comma; and more\n\n", "Year: 2020\n"]),
    st.sampled_from(["", "Note: a, b\n"]),
)
def test_every_cell_comes_back(rows, marks, title, note):
    cells = [(f"{code:08}", f"{value / 100:.2f}".replace(".", marks[1])) for code, value in rows]
    Path("any.csv").write_text(title + "".join(marks[0].join(row) + "\n" for row in [("key", "v"), *cells]) + note)
    (table,) = read_tables(Layer("any.csv"))
    assert list(zip(table.columns["key"], table.columns["v"]))[: len(cells)] == cells


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("code,pop\n1001,1,234\n1002,5\n", "Line 2 of 't' has more cells than the header"),
        ('code,pop\n1001,5\n1002,"6\n1003,7\n', "Line 3 of 't' opens a quotation mark"),
        ("code,pops\n1001,5\n1002,6\n", "Did you mean 'pops'"),
        ("code,pop\n1001,5\n1002,many\n", "Field 'pop' of 't' holds 'many'"),
        ("code,pop,note\n1001,58,805,\n1002,5,\n1003,6,\n", "Line 2 of 't' has more cells than the header"),
        ("code,pop,code,pop\n1001,5,1003,7\n1002,6\n", r"Several columns .* pop \(B\), pop \(D\)"),
        ("name,pop\nFlensburg city,5\nKiel city,6\n", "'Flensburg city' ≈ 'Flensburg'"),
        ("code,pop\n1001,\n1002,\n", "no values under 'pop'. If they are formulas"),
        ("code,pop\n", "no values under 'pop'"),
        ("1001,5\n1002,6\n1003,7\n", "has no header, add a first row"),
        ('"code,pop"\n"1001,5"\n"1002,6"\n', "one column only"),
        ("\n\n", "is empty"),
        ("PK\x03\x04\n", "Cannot read the workbook 't'"),
    ],
)
def test_a_broken_table_names_the_cause(text, message):
    with pytest.raises(finescale.FinescaleError, match=message):
        join(text)


def test_a_spreadsheet_s_errors_are_unknown():
    values, _, result = join("code,pop\n1001,#DIV/0!\n1002,5\n1003,…\n")
    np.testing.assert_allclose(values, [NAN, 5, NAN])
    assert warned(result, "Such marks were read as unknown")


def test_too_large_a_table_is_refused_before_it_is_read():
    with open("t.csv", "wb") as file:
        file.truncate(limits.MOST_MB * 10**6 + 1)
    with pytest.raises(finescale.FinescaleError, match="over 100 MB"):
        join("t.csv")
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1000000"] = "code", "stray"
    book.save("t.xlsx")
    with pytest.raises(finescale.FinescaleError, match="over 20,000,000 cells"):
        join("t.xlsx")


def test_a_sheet_that_only_claims_to_be_huge_is_read():
    with (
        zipfile.ZipFile(workbook(s=[["code", "pop"], *zip(CODES, RIGHT)])) as old,
        zipfile.ZipFile("u.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'ref="A1:B4"', b'ref="A1:XFD1048576"'))
    np.testing.assert_allclose(join("u.xlsx")[0], RIGHT)


def test_transfer_takes_every_kind_of_field_from_it():
    Path("t.csv").write_text("code;pop;moe;income;kind\n1002;30;4;2,5;farm\n1001;10;3;6,5;town\n")
    fields = {"error_fields": "moe", "mean_fields": "income", "mean_weight_field": "pop", "class_fields": "kind"}
    given = {"table": "t.csv", "targets": polygons([box(0, 0, 2, 1)]), "zone_id_field": "code", **fields}
    result = finescale.transfer(zones(code=CODES[:2]), "pop", output_crosswalk="walk.csv", **given)
    made = result.targets.iloc[0]
    assert [made[name] for name in ("pop", "pop_moe", "income", "kind_town")] == pytest.approx([40, 5, 3.5, 0.5])
    assert "01001" in Path("walk.csv").read_text()


def test_the_table_wins_over_an_old_field_and_is_never_overwritten():
    values, _, result = join(SAVED["clean"], on=zones(code=CODES, pop=[1, 1, 1]))
    assert values == pytest.approx(RIGHT) and warned(result, "The table's is used")
    with pytest.raises(finescale.FinescaleError, match="would overwrite"):
        join("t.csv", output_zones="t.csv")


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_csv_of_zones_goes_through_the_same_reader(encoding):
    rows = "".join(f"{name};{shape.wkt};{pop}\n" for name, shape, pop in zip(NAMES, squares(1, 3, 1), (92, "2.467", 1)))
    text = f"Kreise\n\nName;Form;Bevölkerung\n;;Anzahl\n{rows}Insgesamt;;2.560\nQuelle: Amt;;\n"
    Path("z.csv").write_text(text, encoding)
    result = finescale.arealweighting({"path": "z.csv", "crs": CRS}, "Bevölkerung", cell_size=100)
    assert result.map.tolist() == [[92, 2467, 1]] and result.audit.Name.tolist() == NAMES


def test_the_command_line_lists_the_columns(capsys):
    Path("t.csv").write_text(SAVED["labels"])
    assert main(["columns", "t.csv"]) == 0 and capsys.readouterr().out == '["GEO_ID", "NAME", "pop"]\n'
