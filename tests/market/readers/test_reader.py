import gzip
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from log_support import saved

from analytics.errors import InputError
from market.base.spreadsheet import to_csv
from market.readers import sizes
from market.readers.reader import read_table

CLEAN = "name,rate\nZoë,1.5\nBo,2\n"
FORMS = {
    "a byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "semicolons and decimal commas": "name;rate\nZoë;1,5\nBo;2\n",
    "quoted decimal commas": 'name, rate\n"Zoë", "1,5"\n"Bo", "2"',
    "a line for Excel": "sep=;\nname;rate\nZoë;1.5\nBo;2\n",
    "titles": "Rates by name\nExported:,2024-01-31\n\n" + CLEAN,
    "blank rows": "\nname,rate\n\nZoë,1.5\n  \n,\nBo,2\n,\n",
    "a blank column": ",name,rate,\n,Zoë,1.5,\n,Bo,2,\n",
    "groups over the header": "Who,\n" + CLEAN,
    "a row of units": "name,rate\n,(min)\nZoë,1.5\nBo,2\n",
    "a repeated header": "name,rate\nZoë,1.5\nname,rate\nBo,2\n",
    "totals": CLEAN + "Total,3.5\n",
    "a separate accent": CLEAN.replace("ë", "e\u0308"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_same_table(tmp_path, form):
    table = read_table(saved(tmp_path, FORMS[form]))
    assert list(table.frame.columns) == ["name", "rate"]
    assert table.frame["name"].tolist() == ["Zoë", "Bo"]
    assert table.numbers("rate").tolist() == [1.5, 2]


def test_rows_keep_the_numbers_that_an_editor_shows(tmp_path):
    table = read_table(saved(tmp_path, 'Title\n\na,b\n"two\nlines",1\n\nx,2\n'))
    assert table.frame.index.tolist() == [4, 7]
    assert table.warnings == ["The header is row 3; row 1 above it went unread."]


@pytest.mark.parametrize(
    ("text", "cells"),
    [
        ("rate\n1,5\n2,5\n", {"rate": ["1,5", "2,5"]}),
        ("My cases\n\nrate\n1\n", {"rate": ["1"]}),
        ("regime\nexact\nlimited\n", {"regime": ["exact", "limited"]}),
        ("a,b\n1,x", {"a": ["1"], "b": ["x"]}),
        ("a,b\n1\n2,x\n", {"a": ["1", "2"], "b": ["", "x"]}),
        ("a,tags\n1,x;y\n2,y;z\n", {"a": ["1", "2"], "tags": ["x;y", "y;z"]}),
        (",a,a\n0,1,2\n", {"column 1": ["0"], "a": ["1"], "a (2)": ["2"]}),
        ("1,2\n3,4\n", {"column 1": ["1", "3"], "column 2": ["2", "4"]}),
    ],
)
def test_small_and_odd_tables(tmp_path, text, cells):
    assert read_table(saved(tmp_path, text)).frame.to_dict("list") == cells


def test_the_products_own_csv_reads_back_as_it_was(tmp_path):
    written = pd.DataFrame({"=name": ["=1+1", "-x", "'tis"], "value": [-1.5, 1e-9, np.nan]})
    table = read_table(saved(tmp_path, to_csv(written)))
    assert table.frame["=name"].tolist() == written["=name"].tolist()
    np.testing.assert_array_equal(table.numbers("value"), written["value"])


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234,5", "1.000", "7"], [1234.5, 1000, 7]),
        (["1,234.5", "1,000"], [1234.5, 1000]),
        (["1\u00a0234,5", "\u22122", "1,5E+03"], [1234.5, -2, 1500]),
        (["987", "1.009", "1.192", "1.306"], [987, 1009, 1192, 1306]),
        (["0.125", "1.125"], [0.125, 1.125]),
        (["inf", "n/a", "about 3", "1e999", "4"], [np.nan] * 4 + [4]),
    ],
)
def test_a_column_shows_its_own_decimal_mark(tmp_path, cells, numbers):
    table = read_table(saved(tmp_path, "id;x\n" + "".join(f"1;{cell}\n" for cell in cells)))
    np.testing.assert_array_equal(table.numbers("x"), numbers)
    assert not table.warnings


def test_a_doubtful_number_follows_the_other_columns_or_is_reported(tmp_path):
    assert read_table(saved(tmp_path, "a;b\n1.234;0,5\n")).numbers("a").tolist() == [1234]
    alone = read_table(saved(tmp_path, 'a,b\n"1,234",5\n'))
    assert '"1,234" in row 2 of a was read as 1234' in alone.warnings[0]


def test_a_row_with_a_cell_too_many_is_left_out_by_number(tmp_path):
    table = read_table(saved(tmp_path, "a,b\n" + "x,1\n" * 5 + "x,1,5\n"))
    assert table.warnings == ["1 row was left out, as there are more cells than headers: row 7."]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("a,b\nx,1,5\ny,2,5\n", "rows 2, 3: there are more cells than headers"),
        ('a,b\n1,"x\n2,y\n3,z\n', "row 2: a quote is opened and not closed"),
        ('[{"a": 1}]', "JSON"),
        (bytes(range(256)) * 4, "not"),
        (gzip.compress(b"a\n1\n"), "compressed"),
        (b"PK\x03\x04 cut short", "cannot be read as a workbook"),
        (b"PAR1 cut short", "cannot be read as Parquet"),
    ],
    ids=range(8),
)
def test_a_file_that_is_no_table_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"log\.csv: .*{message}"):
        read_table(saved(tmp_path, content))


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sizes.FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 512 MB"):
        read_table(tmp_path / "huge.csv")


@pytest.fixture
def book(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    sheet["B1"] = "A title"
    sheet.append([])
    sheet.append([None, "when", "clock", "length", "x"])
    sheet.append([None, datetime(2024, 1, 31, 8, 5), time(9, 30), timedelta(hours=25), 1.234])
    sheet.append([None, None, None, None, "2,5"])
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def test_a_workbook_gives_its_fullest_sheet_and_says_so(book):
    table = read_table(book)
    assert table.frame.loc[4].tolist()[:3] == ["2024-01-31 08:05:00", "09:30:00", "25:00:00.000"]
    assert table.numbers("x").tolist() == [1.234, 2.5]
    assert 'The sheet "Data" was read' in table.warnings[0]


def test_a_sheet_is_named_in_any_case(book):
    assert list(read_table(book, sheet="notes").frame.columns) == ["Read me"]
    with pytest.raises(InputError, match=r'no sheet "Dat"\. Did you mean Data'):
        read_table(book, sheet="Dat")


def small_book(path, **cells):
    """Save two rows of a table, and other cells, each as its value and its format."""
    book = openpyxl.Workbook()
    for row in (["id", "talk", "phone"], [1, timedelta(minutes=2)], [2, timedelta(hours=25)]):
        book.active.append(row)
    for place, (value, form) in cells.items():
        book.active[place], book.active[place].number_format = value, form
    book.save(path)
    return path


def test_a_far_cell_counts_only_if_it_holds_something(tmp_path):
    formatted = small_book(tmp_path / "empty.xlsx", XFD1048576=(None, "0.00"))
    assert read_table(formatted).frame["id"].tolist() == ["1", "2"]
    with pytest.raises(InputError, match=r"column XFD and row 1,048,576\. Delete any stray cell"):
        read_table(small_book(tmp_path / "far.xlsx", XFD1048576=("x", "General")))


@pytest.mark.parametrize("form", ["[h]:mm:ss", "[mm]:ss", "yyyy-mm-dd", "h:mm"])
@pytest.mark.parametrize("phone", [4155550123, -4155550123, 4.4e17])
def test_a_number_too_large_for_its_format_costs_no_other_cell(tmp_path, form, phone):
    table = read_table(small_book(tmp_path / "book.xlsx", C2=(phone, form)))
    assert table.frame["talk"].tolist() == ["0:02:00.000", "25:00:00.000"]


def test_a_workbook_damaged_anywhere_is_read_or_refused_with_a_message(tmp_path):
    sound, refused = small_book(tmp_path / "book.xlsx").read_bytes(), 0
    for at in range(4, len(sound), 46):
        try:
            read_table(saved(tmp_path, sound[:at] + b"\xff" * 4 + sound[at + 4 :], "bad.xlsx"))
        except InputError:
            refused += 1
    assert refused > 10


def test_parquet_keeps_its_numbers(tmp_path):
    pd.DataFrame({"x": [1, None, 3], "y": pd.Categorical([" a", None, None])}).to_parquet(
        tmp_path / "t"
    )
    table = read_table(tmp_path / "t")
    assert table.numbers("x").to_dict() == {1: 1, 3: 3}
    assert table.frame["y"].tolist() == ["a", ""]
