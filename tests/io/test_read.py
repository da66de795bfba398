"""Tables as people save them give the numbers of a clean one, or a message that names the ambiguity."""

import gzip
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from lsm._runtime.errors import LsmError
from lsm.io import read_samples, read_table

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = """site,x,y,zinc
Zürich 1,181072,333611,1022.5
B 2,181025,333558,-8.125
C 3,181165,333537,640
D 4,181298,333484,0.25
"""
NUMBERS = np.array(
    [[181072, 333611, 1022.5], [181025, 333558, -8.125], [181165, 333537, 640], [181298, 333484, 0.25]]
)
FRAME = pd.DataFrame(NUMBERS, columns=["x", "y", "zinc"])
HEADER, BODY = CLEAN.split("\n", 1)
BARE = "".join(line.split(",", 1)[1] + "\n" for line in CLEAN.splitlines())
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def save(tmp_path):
    def save(content, name="samples.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def numbers(path, value="zinc", **options):
    samples = read_samples(path, value, **options)
    return np.column_stack([samples.X, samples.y])


def column(*cells, separator=","):
    rows = [("x", "y", "zinc"), *((str(i), str(2 * i), cell) for i, cell in enumerate(cells))]
    return "".join(separator.join(row) + "\n" for row in rows)


SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r").rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "whitespace": BARE.replace(",", "  \t ").replace("\n", " \n  "),
    "aligned with tabs": BARE.replace(",", "\t\t").replace("x\t\t", "x\t\t\t"),
    "whitespace, decimal comma": BARE.replace(",", " ").replace(".", ","),
    "numpy header": "# " + BARE.replace(",", " "),
    "r row names": '"x" "y" "zinc"\n'
    + "".join(f'"{i}" {x} {y} {z}\n' for i, (x, y, z) in enumerate(NUMBERS)),
    "gslib": "Meuse, 1994\n3\nx\ny\nzinc (ppm)\n" + BARE.split("\n", 1)[1].replace(",", " "),
    "gslib, fortran": "\n3 4 1 1\nx\ny\nzinc\n" + BARE[9:].replace(",", " ").replace("640", "6.4D+02"),
    "decimal comma": GERMAN,
    "thousands points": GERMAN.replace("1022", "1.022"),
    "thousands spaces": GERMAN.replace("1022", "1\u202f022").replace(";181", ";181\xa0"),
    "thousands commas": CLEAN.replace("1022.5", '"1,022.5"'),
    "swiss thousands": CLEAN.replace(",181", ",181’"),
    "quoted decimal comma": "\n".join('"' + line.replace(";", '","') + '"' for line in GERMAN.splitlines()),
    "sep line": "sep=;\n" + GERMAN,
    "titles": "Soil survey, Meuse, 1994, final\n\nRows,4\nExported,2024-01-01,,\n" + CLEAN,
    "title with semicolons": "Boden; Maas\n;;;\n" + GERMAN,
    "group names": "Where,Position,Position,Metals\n" + CLEAN,
    "units": f"{HEADER}\n,m,m,mg/kg\n{BODY}",
    "comments": "# made by hand\n" + CLEAN.replace("C 3", "# second day\nC 3"),
    "joined files": CLEAN.replace("C 3", f"{HEADER}\nC 3"),
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "stray spaces": CLEAN.replace(",", " , ").replace("B 2", '"B, 2" '),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator in the body": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "capitals": CLEAN.upper(),
    "line break in a cell": CLEAN.replace("B 2", '"B,\n2"'),
    "typography": CLEAN.replace("-8", "−8").replace("640", "６４０"),
    "exponents": CLEAN.replace("640", "6.4E+02"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_numbers_as_the_clean_file(save, content):
    path = save(content)
    np.testing.assert_array_equal(numbers(path), NUMBERS)
    np.testing.assert_array_equal(read_table(path).select_dtypes("number").iloc[:, -3:], NUMBERS)


WARNED = {
    "code page": (CLEAN.encode("cp1252"), r"row 2.*'Zürich 1'.*--encoding"),
    "stray byte": (CLEAN.replace("B 2", "éééé").encode().replace(b"C 3", b"\xc73"), r"row 4.*'Ç3'"),
    "totals": (CLEAN + "Total,724560,1334190,1654.625\n", "row 6.*summary"),
    "statistics": (CLEAN + "Mean,181140,333547,413\nStd dev,1,1,1\n", "row [67].*summary"),
    "footnote": (CLEAN + "\nSource: the survey\n", "row 7.*note"),
    "thousands by the other columns": (
        GERMAN.replace(";181", ";181."),
        r"row 2, column 'x'.*read as 181072.*--decimal",
    ),
}


@pytest.mark.parametrize(("content", "message"), WARNED.values(), ids=WARNED)
def test_a_reading_that_could_be_wrong_is_announced(save, content, message):
    with pytest.warns(UserWarning, match=message):
        np.testing.assert_array_equal(numbers(save(content)), NUMBERS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("C 3", "Subtotal,1,2,3\nC 3"), "row 4.*--skip-rows 4"),
        ("x,y,zinc,note\n1,2,3,\n4,5,6,\n5,7,9,Total\n", "row 4.*summary"),
        ("x,y,zinc,note\n1,2,3,5,\n4,5,6,\n", "row 2.*decimal comma"),
    ],
)
def test_rows_that_may_not_be_data_are_pointed_out(save, content, message):
    with pytest.warns(UserWarning, match=message):
        read_samples(save(content), "zinc")


def test_a_class_called_total_is_data(save):
    assert len(read_table(save("fraction,x,y,zinc\nDissolved,1,2,3\nTotal,1,2,4\nTotal,2,2,5\n"))) == 3


AMBIGUOUS = {
    "limit": (
        column("2", "<0.5", "3"),
        "row 3, column 'zinc'.*--censored",
        {"censored": "half"},
        [2, 0.25, 3],
    ),
    "limits": (column("< 1", ">9", "3"), "row 2.*2 cells", {"censored": "limit"}, [1, 9, 3]),
    "code": (column("2", "-9999", "3"), "row 3, column 'zinc'.*--missing=-9999", {"missing": -9999}, [2, 3]),
    "code kept": (column("2", "-999", "3"), "--keep-codes", {"keep_codes": True}, [2, -999, 3]),
    "code with comma": (column("2,5", "−999,25", separator=";"), "-999.25", {"missing": "-999,25"}, [2.5]),
    "high code": (column("2", "1", "3", "9999"), "row 5.*--missing 9999", {"missing": ["9999"]}, [2, 1, 3]),
    "gslib code": (column("2", "1", "3", "1.0E21"), "row 5.*--missing", {"missing": 1e21}, [2, 1, 3]),
    "comma": (column("5", '"1,234"'), "row 3.*1234 or 1.234.*--decimal", {"decimal": "."}, [5, 1234]),
    "point": (column("5", "1.234", separator=";"), "row 3.*--decimal", {"decimal": ","}, [5, 1234]),
    "word": (column("n.d.", "2", "3"), "row 2.*'n.d.'.*--missing", {"missing": "N.D."}, [2, 3]),
    "infinity": (column("2", "inf"), "row 3.*finite", {"missing": "inf"}, [2]),
    "underscore": (column("2", "1_0"), "row 3.*'1_0'", {"skip_rows": [3]}, [2]),
    "power": (column("2", "10²"), "row 3.*'10²'", {"skip_rows": [3]}, [2]),
    "mixed marks": (
        column("2.5", "3,5", "4.5", separator=";"),
        "row 3.*decimal",
        {"skip_rows": [3]},
        [2.5, 4.5],
    ),
    "long row": (column("2", "3,5", "4"), "row 3.*4 cells.*--skip-rows 3", {"skip_rows": [3]}, [2, 4]),
    "short row": (column("2", "4") + "5,6\n", "row 4.*2 cells", {"skip_rows": [4]}, [2, 4]),
    "numbers above": ("1,2,3\n" + column("2", "4"), "row 1.*--header-row 2", {"header_row": 2}, [2, 4]),
}


@pytest.mark.parametrize(("content", "message", "options", "values"), AMBIGUOUS.values(), ids=AMBIGUOUS)
def test_an_ambiguity_names_the_place_and_the_option_that_settles_it(save, content, message, options, values):
    path = save(content)
    with pytest.raises(LsmError, match=message):
        read_samples(path, "zinc")
    with pytest.warns(UserWarning, match="dropped 1") if "missing" in options else nullcontext():
        assert read_samples(path, "zinc", **options).y.tolist() == values


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("x,y,zinc\n", "no rows"),
        (column("2", "(8.5)"), "row 3.*minus sign"),
        (column("2", "8.5-"), "row 3.*minus sign"),
        (column("", "NA"), "no row is complete"),
        (CLEAN.replace("B 2", '"B 2'), "row 3.*quotation"),
        (CLEAN.replace("B 2", '"').replace("C 3", '"'), "row 3.*quotation"),
        (gzip.compress(CLEAN.encode())[:-9], "cut off"),
        (CLEAN.encode("utf-16")[:-1], "cut off"),
        (bytes(range(256)) * 4, "not a table"),
        (b"PK\x03\x04 and no more", "workbook"),
        (b"PAR1\0\0\0", "Parquet"),
        ("x,y,zinc\n" + "1" * 200_000 + ",2,3", "too long"),
        ("\n\ntitle\n" + CLEAN.replace("640", "about 640"), "row 7, column 'zinc'"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_broken_files_are_refused(save, content, message):
    with pytest.raises(LsmError, match=message):
        read_samples(save(content), "zinc")


@pytest.mark.parametrize(
    "options",
    [
        {"decimal": ";"},
        {"censored": "all"},
        {"encoding": "klingon"},
        {"separator": ";;"},
        {"header_row": 9},
        {"skip_rows": 2},
    ],
)
def test_bad_options_are_named(save, options):
    with pytest.raises(LsmError, match=next(iter(options))):
        read_table(save(CLEAN), **options)


def test_only_local_files_are_read(tmp_path):
    with pytest.raises(LsmError, match="no file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(LsmError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    "cells", [["998", "999", "1003", "12"], ["-98", "-99", "-97", "-90"], ["2.386", "3.077"]]
)
def test_ordinary_numbers_get_no_warning(save, cells):
    assert read_samples(save(column(*cells))).y.tolist() == [float(cell) for cell in cells]


def test_missing_values_are_dropped_and_recorded(save):
    path = save(column("1", "", "NA", "n/a", "NaN", "NULL", "#N/A", "-", ".", "2"))
    with pytest.warns(UserWarning, match="dropped 8 of 10 rows.*'zinc'"):
        samples = read_samples(path)
    assert samples.y.to_dict() == {2: 1, 11: 2}
    assert samples.dropped == dict.fromkeys(range(3, 11), ("zinc",))
    assert (samples.file, samples.format) == ("samples.csv", "comma-separated text")


def test_several_values_drop_only_rows_missing_throughout(save):
    with pytest.warns(UserWarning, match="dropped 2 of 4"):
        samples = read_samples(save("x,y,a,b\n0,0,1,\n1,0,,\n,1,2,\n2,2,3,4\n"), ["a", "b"])
    np.testing.assert_array_equal(samples.y, [[1, np.nan], [3, 4]])
    assert samples.dropped == {3: ("a", "b"), 4: ("x",)}


def test_unused_columns_may_hold_anything(save):
    assert read_samples(save("x,y,zinc,lead,tin\n0,0,1,<5,-9999\n1,1,2,7,3\n"), "zinc").y.tolist() == [1, 2]


def test_read_table_keeps_labels_and_warns_of_ambiguities(save):
    path = save("id,lat,lead,tin\n007,1,<5,-9999\n008,95,7,3\n")
    with pytest.warns(UserWarning, match="row") as caught:
        table = read_table(path)
    assert table.to_dict("list") == {
        "id": ["007", "008"],
        "lat": [1, 95],
        "lead": ["<5", "7"],
        "tin": [-9999, 3],
    }
    for warning, words in zip(caught, ["latitude", "--censored", "--missing"], strict=True):
        assert words in str(warning.message)


def test_a_code_page_can_be_named(save):
    path = save(CLEAN.replace("Zürich", "Омск").replace("zinc", "цинк").encode("cp1251"))
    np.testing.assert_array_equal(numbers(path, "ЦИНК", encoding="cp1251"), NUMBERS)


def test_repeated_names_must_be_told_apart(save):
    path = save("x,y,zinc,zinc\n0,0,1,2\n")
    with (
        pytest.warns(UserWarning, match="share a name"),
        pytest.raises(LsmError, match=r"'zinc \(1\)', 'zinc"),
    ):
        read_samples(path, "zinc")
    with pytest.warns(UserWarning, match="share a name"):
        assert read_samples(path, "zinc (2)").y.tolist() == [2]


def test_files_without_a_header_lose_no_row(save):
    body = BARE.split("\n", 1)[1]
    np.testing.assert_array_equal(numbers(save(body), "3", x="1", y="2"), NUMBERS)
    np.testing.assert_array_equal(numbers(save(body.replace(",", " "), "points.xyz"), None), NUMBERS)


def test_numbers_can_be_column_names(save):
    samples = read_samples(save("x,y,2019,2020,2021\n0,0,1,2,3\n1,1,4,5,6\n"), ["2019", "2021"])
    assert samples.y.to_numpy().tolist() == [[1, 3], [4, 6]]


def test_spaces_in_a_tab_separated_file_split_nothing(save):
    content = "Four samples of the zinc\n\n" + CLEAN.replace(",", "\t").replace("zinc", "zinc ppm")
    np.testing.assert_array_equal(numbers(save(content), "zinc ppm"), NUMBERS)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.floats(-1e15, 1e15), min_size=1, max_size=6), st.sampled_from(",;\t |"), st.booleans())
def test_floats_are_read_to_the_last_bit(tmp_path_factory, values, separator, comma):
    cells = [f"{value:.17e}".replace(".", "," if comma and separator != "," else ".") for value in values]
    path = tmp_path_factory.getbasetemp() / "floats.txt"
    path.write_text(column(*cells, separator=separator))
    assert read_samples(path, keep_codes=True).y.tolist() == values


def test_excel(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["A survey"]}).to_excel(book, sheet_name="Notes", index=False)
        FRAME.astype(object).replace(640, " 640 ").to_excel(
            book, sheet_name="Soil", startrow=3, startcol=1, index=False
        )
        book.sheets["Soil"]["A2"] = "Survey of 1994"
    np.testing.assert_array_equal(numbers(path), NUMBERS)
    with pd.ExcelWriter(path, mode="a") as book:
        dated = FRAME.astype(object).replace(640, pd.Timestamp("2024-05-01"))
        dated.to_excel(book, sheet_name="Water", startrow=2, index=False)
    with pytest.warns(UserWarning, match="--sheet Water"):
        read_table(path)
    with pytest.raises(LsmError, match="row 6, column 'zinc': '2024-05-01"):
        read_samples(path, "zinc", sheet="water")
    with pytest.raises(LsmError, match="'Notes', 'Soil', 'Water'"):
        read_table(path, sheet="Air")


def test_parquet(tmp_path):
    path = tmp_path / "table.parquet"
    FRAME.astype({"x": "int32", "y": "Int64"}).set_index("x").to_parquet(path)
    np.testing.assert_array_equal(numbers(path), NUMBERS)
    FRAME.replace(640, -99.99).astype("float32").to_parquet(path)
    with pytest.raises(LsmError, match=r"row 3.*--missing=-99\.99 "):
        numbers(path)
    with pytest.warns(UserWarning, match="dropped 1"):
        np.testing.assert_array_equal(numbers(path, missing=-99.99), NUMBERS[[0, 1, 3]])


def test_a_missing_extra_names_what_to_install(tmp_path, monkeypatch):
    FRAME.to_excel(tmp_path / "book.xlsx")
    (tmp_path / "points.gpkg").touch()
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    monkeypatch.setitem(sys.modules, "geopandas", None)
    for name, extra in [("book.xlsx", "tables"), ("points.gpkg", "geo")]:
        with pytest.raises(LsmError, match=rf'pip install "\.\[{extra}\]"'):
            read_table(tmp_path / name)


def test_importing_is_light():
    code = "import sys, lsm.io; print({'pandas', 'xarray', 'scipy', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
