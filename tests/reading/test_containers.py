"""Tables inside compressed files, archives, workbooks, Parquet and R files."""

import bz2
import gzip
import lzma
import pickle
import sys
import zipfile
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest

from jsdm import InputError, read_community
from jsdm.common import limits
from jsdm.reading import read
from jsdm.reading.tables import files, text_size

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")
R_FILES = Path(__file__).parent / "r_files"
R_COUNTS = [[0, 3, 5], [2, 0, 0], [1, 0, 4], [np.nan, 1, 4]]


def workbook(path, **tables):
    with pd.ExcelWriter(path) as writer:
        for name, table in tables.items():
            table.to_excel(writer, sheet_name=name)
    return path


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return path


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_tables_and_trees(suffix, module, y, tmp_path, same):
    path, tree = tmp_path / f"y.csv.{suffix}", tmp_path / f"tree.nwk.{suffix}"
    path.write_bytes(module.compress(y.to_csv(sep=";").encode("utf-16")))
    tree.write_bytes(module.compress(b"((Poa_annua:1,Carex_nigra:1):1,Bellis_perennis:2);"))
    community = read_community(path, tree=tree)
    same(community.y, y)
    assert community.tree.correlation()[0, 1] == pytest.approx(0.5)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="cut short"):
        read_community(path)


def test_files_in_an_archive(y, sites, traits, tmp_path, same):
    book = workbook(tmp_path / "b.xlsx", one=y, two=traits).read_bytes()
    members = {"d/first.csv": y.to_csv(), "d/second.tsv": sites.to_csv(sep="\t"), "b.xlsx": book}
    path = archive(tmp_path / "study #2.zip", {**members, "__MACOSX/._first.csv": "x"})
    with pytest.raises(InputError, match="Say which file has the responses.*#d/first.csv"):
        read_community(path)
    community = read_community(f"{path}#d/first.csv", f"{path}#second", f"{path}#b.xlsx#two")
    same(community.y, y), same(community.sites, sites), same(community.traits, traits)
    alone = archive(tmp_path / "y.zip", {"any.csv": y.to_csv(), "README.md": "Our data"})
    same(read_community(alone).y, y)


def test_a_zipped_shapefile(y, sites, tmp_path):
    points = geopandas.points_from_xy(np.arange(12.0), np.arange(12.0) + 50)
    geopandas.GeoDataFrame(sites.reset_index(), geometry=points, crs=4326).to_file(
        tmp_path / "s.shp"
    )
    path = archive(tmp_path / "map.zip", {p.name: p.read_bytes() for p in tmp_path.glob("s.*")})
    assert read_community(y, path).coordinates.loc["p3"].tolist() == [2, 52]


@pytest.mark.parametrize("index", [True, False])
def test_parquet(index, y, sites, tmp_path, same):
    pytest.importorskip("pyarrow")
    sites["field"] = pd.Categorical(sites["field"], ["f4", "f3", "f2", "f1"])
    sites["day"] = pd.date_range("2020-02-27", periods=12)
    for name, table in (("y", y), ("sites", sites)):
        (table if index else table.reset_index()).to_parquet(tmp_path / f"{name}.parquet")
    community = read_community(tmp_path / "y.parquet", tmp_path / "sites.parquet")
    same(community.y, y), same(community.sites, sites)
    assert community.sites["field"].cat.categories[0] == "f4"


def test_parquet_names_its_extra(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"jsdm\[parquet\]"):
        read_community(write("PAR1...", "y.parquet"))


def test_a_pickle_is_named_and_not_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    (tmp_path / "y.pkl").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError, match="is a Python pickle"):
        read_community(tmp_path / "y.pkl")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["workspace.RData", "ascii.RData"])
def test_tables_in_a_workspace_keep_their_types(name):
    community = read_community(f"{R_FILES / name}#Y", f"{R_FILES / name}#X")
    np.testing.assert_array_equal(community.y, R_COUNTS)
    assert list(community.y) == ["Pica pica", "Pöllö", "Sitta europaea"]
    sites = community.sites
    np.testing.assert_allclose(sites["temp"], [1.5, np.nan, 3.25, 0.3], rtol=1e-15)
    assert list(sites["soil"].cat.categories) == ["sand", "clay"]
    assert sites["wet"].dropna().tolist() == ["TRUE", "FALSE", "TRUE"]
    assert sites.loc["p3", "day"] == pd.Timestamp("2021-01-01")
    assert sites.loc["p1", "hour"] == pd.Timestamp("2020-06-01 00:30")
    assert read_community(R_FILES / name).sites.equals(sites)


def test_tables_in_a_list():
    path = R_FILES / "study.rds"
    community = read_community(f"{path}#comm", f"{path}#env")
    np.testing.assert_array_equal(community.y, np.sign(R_COUNTS))
    assert community.sites["pH"].tolist() == [7, 6, 5, 4]
    np.testing.assert_array_equal(read_community(f"{path}#sparse").y, np.nan_to_num(R_COUNTS))
    assert read_community(f"{path}#counts").y.to_numpy().tolist() == [[1, 1], [0, 1]]
    with pytest.raises(InputError, match="by_order=True"):
        read_community(f"{path}#bare", R_FILES / "X.rds")
    bare = read_community(f"{path}#bare", R_FILES / "X.rds", by_order=True)
    assert (list(bare.y), bare.sites["n"].to_dict()["p4"]) == (["V1", "V2", "V3"], 4)
    with pytest.raises(InputError, match="no table 'Y'.*'comm', 'env'"):
        read_community(f"{path}#Y")


@pytest.mark.parametrize(
    "names", [("species", "sites", "traits"), ("Abundance", "Env", "Species"), ("Y", "XData", "Tr")]
)
def test_sheets_named_for_what_they_hold(names, y, sites, traits, tmp_path, same):
    tables = dict(reversed(list(zip(names, (y, sites, traits), strict=True))))
    book = workbook(tmp_path / "book.xlsx", README=traits, **tables)
    for community in (read_community(book, book, book), read_community(book)):
        same(community.y, y), same(community.sites, sites), same(community.traits, traits)


def test_one_sheet_is_not_read_for_two_things(y, sites, tmp_path, same):
    book = workbook(tmp_path / "book.xlsx", Sheet1=y, Sheet2=sites)
    with pytest.raises(InputError, match="'Sheet1' is in use already.*'book.xlsx#Sheet2'"):
        read_community(book, book)
    same(read_community(book, f"{book}#Sheet2").sites, sites)


def test_a_sheet_that_was_not_asked_for_stops_nothing(y, sites, tmp_path):
    community = read_community(workbook(tmp_path / "b.xlsx", counts=y, sites=sites.iloc[:9]))
    assert community.sites.columns.empty
    assert any("Left out the table of sites" in note for note in community.notes)


def test_merged_cells_take_the_merged_value(y, sites, tmp_path, same):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "s.xlsx", sites=sites))
    book.active.insert_rows(1)
    book.active["A1"] = "Our sites"
    for cells in ("A1:C1", "C3:C5", "C6:C8", "C9:C11", "C12:C14"):
        book.active.merge_cells(cells)
    book.save(path)
    same(read_community(y, path).sites, sites)


@pytest.mark.parametrize("cell", ["Z1048576", "XFD900", "XFD1048576"])
def test_a_stray_far_cell_is_named(cell, y, tmp_path, same):
    book = openpyxl.load_workbook(path := workbook(tmp_path / "y.xlsx", counts=y))
    book.active[cell] = "x"
    book.save(path)
    with pytest.raises(InputError, match=f"a value in cell {cell}, far from the rest"):
        read_community(path)
    book.active[cell] = None
    book.active[cell].number_format = "0.0"
    book.save(path)
    same(read_community(path).y, y)


@pytest.mark.parametrize("name", ["y.csv.gz", "y.zip", "y.xlsx", "y.rds"])
def test_unpacking_stops_at_the_limit(name, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ANY_PACKING_BYTES", 1_000_000)
    monkeypatch.setattr("jsdm.common.unpacking._SMALL", 1_000_000)
    text = b"a,b\n" + (b"0," * 999 + b"0\n") * 2_000
    path = tmp_path / name
    if name.endswith(("zip", "xlsx")):
        archive(path, {"y.csv": text})
    else:
        path.write_bytes(gzip.compress(text))
    with pytest.raises(InputError, match="unpacks to over 1 MB"):
        read_community(path)


def test_too_many_sites_are_refused_from_the_first_rows(write, monkeypatch):
    for module in (files, text_size, read):
        monkeypatch.setattr(module, "MOST_SITES", 500)
    rows = [f"s{i},0,1\n" for i in range(501)]
    with pytest.raises(InputError, match="more than 500 rows"):
        read_community(write("".join(["Title\n", "site,a,b\n", *rows])))
    padded = write("".join(["Title\n", "site,a,b\n", *rows[1:], ",,\n" * 2000]))
    assert len(read_community(padded).y) == 500
    records = "".join(f"s{i % 9},sp{i}\n" for i in range(600))
    assert read_community(write("site,species\n" + records)).y.shape == (9, 600)


def test_records_are_held_to_the_memory_that_the_process_may_have(write, monkeypatch):
    monkeypatch.setattr(limits, "memory_cap", lambda: 4e9)
    records = "".join(f"s{i},sp{i % 19_000},1\n" for i in range(30_000))
    with pytest.raises(InputError, match="18.2 GB of memory, and this machine allows 4.0 GB"):
        read_community(write("site,species,count\n" + records))


def test_a_workbook_settles_numbers_that_text_leaves_unclear(y, sites, write, tmp_path, same):
    sites["temp"] = np.arange(12) + 1.125
    with pytest.raises(InputError, match=r"decimal mark or a thousands.*as \.xlsx"):
        read_community(y, write(sites.to_csv(sep=";")))
    same(read_community(y, workbook(tmp_path / "s.xlsx", data=sites)).sites, sites)


def test_a_part_of_a_plain_table(y, write):
    with pytest.raises(InputError, match="y.csv is one table. Leave out '#Y'"):
        read_community(f"{write(y.to_csv())}#Y")
