"""Every ordinary way to save a table gives the same result; the others are refused by name."""

import csv

import geopandas
import numpy as np
import pandas as pd
import pytest

from jsdm import InputError, read_community
from jsdm.reading.read import read_sites

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")


def each_line(table, change):
    return "".join(change(line) + "\n" for line in table.to_csv().splitlines())


def r_table(table, sep):
    return table.to_csv(sep=sep, index_label=False, quoting=csv.QUOTE_NONNUMERIC)


def numbered(table):
    table = table.reset_index()
    return table.set_axis(table.index + 1).to_csv(quoting=csv.QUOTE_NONNUMERIC)


FORMS = {
    "clean": lambda t: t.to_csv(),
    "semicolons and decimal commas": lambda t: t.to_csv(sep=";", decimal=","),
    "quoted decimal commas": lambda t: t.to_csv(decimal=","),
    "tabs": lambda t: t.to_csv(sep="\t"),
    "CRLF": lambda t: t.to_csv(lineterminator="\r\n"),
    "CR": lambda t: t.to_csv(lineterminator="\r"),
    "blank rows": lambda t: "\n" + t.to_csv().replace("\n", "\n\n,,\n"),
    "title": lambda t: "Survey of 2014\n\n" + t.to_csv(),
    "title with commas": lambda t: "Birds, 2014\nBy us, too\n" + t.to_csv(sep=";", decimal=","),
    "padded title": lambda t: "Survey,,,\n,,,\n" + t.to_csv(),
    "separator line": lambda t: "sep=;\n" + t.to_csv(sep=";"),
    "empty columns": lambda t: each_line(t, lambda line: f",{line},,"),
    "spaces": lambda t: each_line(t, lambda line: line.replace(",", " , ")),
    "write.csv": lambda t: t.to_csv(index_label="", quoting=csv.QUOTE_NONNUMERIC),
    "write.csv with row numbers": numbered,
    "write.table": lambda t: r_table(t, " "),
    "write.table with tabs": lambda t: r_table(t, "\t"),
    "labels last": lambda t: t.assign(**{t.index.name or "site": t.index}).to_csv(index=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms_give_the_same_result(form, tables, write, assert_same):
    paths = [write(FORMS[form](table), f"{k}.csv") for k, table in enumerate(tables)]
    assert_same(read_community(*paths))
    assert read_community(paths[0]).y.to_dict("split") == tables[0].to_dict("split")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_give_the_same_result(encoding, tables, write, assert_same):
    paths = [write(table.to_csv(), f"{k}.csv", encoding) for k, table in enumerate(tables)]
    assert_same(read_community(*paths))


@pytest.mark.parametrize(("name", "encoding"), [("Синица", "cp1251"), ("大山雀", "gbk")])
def test_other_code_pages_need_naming(name, encoding, write):
    path = write(f"site,{name}\na,1\nb,0\n", encoding=encoding)
    with pytest.raises(InputError, match="line 1.*encoding"):
        read_community(path)
    assert list(read_community(path, encoding=encoding).y) == [name]


def test_mixed_encodings_are_refused(tmp_path):
    path = tmp_path / "y.csv"
    path.write_bytes("site,Pöllö\n".encode() + "Ylä,1\n".encode("cp1252"))
    with pytest.raises(InputError, match="line 2: UTF-8 is mixed"):
        read_community(path)


def test_sheets_of_a_workbook(tables, tmp_path, assert_same):
    book = tmp_path / "book.XLSX"
    with pd.ExcelWriter(book, engine="openpyxl") as writer:
        pd.DataFrame(["Cover page"]).to_excel(writer, sheet_name="about", header=False, index=False)
        for name, table in zip(("y", "sites", "traits"), tables, strict=True):
            table.to_excel(writer, sheet_name=name, startrow=2, startcol=1)
            writer.sheets[name]["A1"] = "A title"
    community = read_community(book, f"{book}#sites", f"{book}#traits")
    assert_same(community)
    assert any("from the sheet 'y'" in note for note in community.notes)
    with pytest.raises(InputError, match="no sheet 'plots'.*'sites'"):
        read_community(book, f"{book}#plots")


def test_labels_that_a_spreadsheet_turned_into_numbers(write, tmp_path):
    pd.DataFrame({"site": [1000, 7], "t": [1.234, 2.345]}).to_excel(
        tmp_path / "s.xlsx", index=False
    )
    community = read_community(write("site,a\n007,1\n1E3,0\n"), tmp_path / "s.xlsx")
    assert community.sites["t"].to_dict() == {"007": 2.345, "1E3": 1.234}


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_map_layers_give_coordinates_and_crs(suffix, tables, write, tmp_path, assert_same):
    y, sites, traits = tables
    points = geopandas.points_from_xy(np.arange(6) + 20.5, np.arange(6) + 60.0)
    layer = geopandas.GeoDataFrame(sites.reset_index(), geometry=points, crs=4326)
    layer.iloc[::-1].to_file(tmp_path / f"sites.{suffix}")
    community = read_community(write(y.to_csv()), tmp_path / f"sites.{suffix}", traits)
    assert_same(community)
    assert community.crs == "EPSG:4326"
    assert community.coordinates.loc["1E3"].tolist() == [21.5, 61.0]
    assert read_sites(tmp_path / f"sites.{suffix}", community).geometry["007"].x == 20.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("site,a,b\n", "no rows"),
        ("site\nx\ny\n", "only the column 'site'"),
        ("site,a,b\ns1,1,0\ns2,1\ns3,0,0\n", "line 3: the row has 2 cells"),
        ("site,a,b\ns1,1,0\ns2,1,0,1\ns3,0,0\n", "line 3: column 4 has a value and no name"),
        ("site,a,,c\ns1,1,0,1\ns2,1,0,1\n", "column 3 has a value and no name"),
        ('site,a,b\ns1,1,"0\ns2,1,0\ns3,0,0\n', "line 2: a quotation mark"),
        ("site,a,a\ns1,1,0\ns2,1,0\n", "more than one column called 'a'"),
        ("site,a,b\ns1,1,0\ns2,1,0\ns1,0,0\n", "more than one row called 's1'.*lines 2, 4"),
        ("site,a,b\ns1,1,0\n,1,0\n", "line 3: the row has no label"),
        ("p,3,5\nq,1,0\nr,0,2\n", "seems to have no header"),
        ("site,x,y,a\np,10.5,20.1,1\nq,11.5,22.3,0\n", "site columns beside its species: 'x', 'y'"),
        ("a,b\n0.5,1\n0.25,0\n", "starts with measurements"),
        (",a,b\n1,17,0\n2,5,1\n3,9,0\n", "'a' could be the site labels or a species"),
    ],
)
def test_broken_tables_are_refused_by_cause(text, message, write):
    with pytest.raises(InputError, match=message):
        read_community(write(text))


@pytest.mark.parametrize("name", ["y.xlsx", "y.gpkg", "y.geojson"])
def test_damaged_files_are_refused(name, write):
    with pytest.raises(InputError, match=f"Cannot read {name}"):
        read_community(write("not that format", name))


def test_every_absent_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"(?s)no file .*y\.csv.*is a folder"):
        read_community(tmp_path / "y.csv", tmp_path)


def test_r_row_names_that_are_numbers_stay_the_labels(write):
    y = write('"","a","b"\n"13",1,0\n"20",0,1\n"21",1,1\n')
    sites = write('"","elev"\n"21",300\n"13",100\n"20",200\n', "sites.csv")
    assert read_community(y, sites).sites["elev"].to_dict() == {"13": 100, "20": 200, "21": 300}


def test_numeric_site_column_after_row_numbers_is_not_mistaken_for_them(write):
    y = write('"","ruutu","a"\n"1",3,1\n"2",1,0\n"3",2,1\n')
    sites = write('"","ruutu","elev"\n"1",1,100\n"2",2,200\n"3",3,300\n', "sites.csv")
    community = read_community(y, sites)
    assert list(community.y) == ["a"]
    assert community.sites["elev"].tolist() == [300, 100, 200]
