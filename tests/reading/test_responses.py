"""Nothing but the responses is taken for them, and no record changes its meaning."""

import numpy as np
import pandas as pd
import pytest

from jsdm import Community, InputError, Model, Note, read_community

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("place", [0, 1, 3])
def test_sums_under_any_name_and_in_any_place(place, turned, y, sites, write, same):
    table = y.copy()
    table.insert(place, "Yhteensä", y.sum(axis=1))
    table.loc["Kaikki"] = table.sum()
    text = (table.T if turned else table).to_csv()
    same(read_community(write(text), sites).y, y)


def test_several_margins_and_rounded_ones(y, write):
    cover = y * 1.2345
    margins = {"N": cover.sum(axis=1), "S": (y > 0).sum(axis=1), "avg": cover.mean(axis=1)}
    assert list(read_community(write(cover.assign(**margins).round(2).to_csv())).y) == list(y)


def test_a_sum_that_could_be_chance_is_kept(y, write):
    community = read_community(write("site,a,b,c\np,1,1,2\nq,2,1,3\nr,1,3,4\n"))
    assert list(community.y) == ["a", "b", "c"]
    assert "'c' equals the sum" in community.notes[0]
    with pytest.warns(Note, match="'all' equals the sum"):
        assert Community(y.assign(all=y.sum(axis=1))).y.shape == (12, 4)


@pytest.mark.parametrize("name", ["ASV{}", "OTU_{:04}", "Zotu{}", "e{:031x}", "ACGT" * 9 + "A{}"])
def test_sequence_variants_in_rows(name, y, write):
    names = [name.format("ACG"[k] if name[:4] == "ACGT" else k + 1) for k in range(3)]
    community = read_community(write(y.set_axis(names, axis=1).T.to_csv()))
    assert (list(community.y), list(community.y.index)) == (names, list(y.index))


def test_an_unclear_table_says_which_way_it_was_read(y, write):
    path = write(y.set_axis(["k", "l", "m"], axis=1).T.to_csv())
    assert "species_in_rows=True" in read_community(path).notes[0]
    assert read_community(path, species_in_rows=True).y.shape == (12, 3)


@pytest.mark.parametrize("options", [{}, {"species": "p1:p12", "species_in_rows": True}])
@pytest.mark.parametrize("with_sites", [False, True])
def test_rank_columns_become_traits(options, with_sites, y, sites, write):
    ranks = {"Kingdom": "Fungi", "Genus": ["Ga", "Ga", None], "Species": ["Ga x", None, None]}
    table = y.set_axis(["u1", "u2", "u3"], axis=1).T.assign(**ranks, Confidence=0.9, guild="rot")
    community = read_community(
        write(table.to_csv()), sites if with_sites else None, tree=list(ranks), **options
    )
    np.testing.assert_array_equal(community.y, y)
    assert list(community.traits) == [*ranks, "Confidence", "guild"]
    assert community.tree.correlation()[0].tolist() == pytest.approx([1, 1 / 3, 0])


@pytest.mark.parametrize(
    "line", [",Poan,Cani,Bepe", "code,Poan,Cani,Bepe", "unit,ind,ind,ind", ",-,-,-"]
)
def test_a_second_header_is_skipped(line, y, write, same):
    first, rest = y.to_csv().split("\n", 1)
    community = read_community(write(f"{first}\n{line}\n{rest}"))
    same(community.y, y)
    assert "line 2 of y.csv, which looks like a second header" in community.notes[0]


def test_a_site_with_text_in_every_cell_is_no_header(y, write):
    with pytest.raises(InputError, match="'lost' in row 'p0'"):
        read_community(write(y.to_csv().replace("\np1,", "\np0,lost,lost,lost\np1,")))


@pytest.mark.parametrize("mark", [".", ",", "/"])
def test_cover_with_sociability_keeps_the_cover(mark, write):
    text = "site;a;b\np;+_2;1_1\nq;2_3;0\nr;r;5_5\n".replace("_", mark)
    community = read_community(write(text))
    classes = np.array(community.categories["b"])[community.y.to_numpy(int)]
    assert classes.tolist() == [["+", "1"], ["2", "0"], ["r", "5"]]


def test_sociability_that_cannot_be_told_from_numbers(write):
    with pytest.raises(InputError, match=r"'\+2' in row 'p'.*cover class alone"):
        read_community(write("site,a,b\np,+2,11\nq,23,0\n"))
    assert read_community(write("site,a,b\np,+,1\nq,2,0\n")).categories
    assert "sociability" in read_community(write("site,a,b\np,1.1,2.2\nq,3.4,5.5\n")).notes[0]


@pytest.mark.parametrize("columns", [["specimen", "site", "species"], ["site", "species", "id"]])
def test_specimens_are_counted(columns, y, sites, write):
    pairs = y.rename_axis(columns="species").stack()
    specimens = pairs.index.repeat(pairs).to_frame(index=False)
    specimens = specimens.assign(specimen=range(len(specimens)), id=range(len(specimens)))
    counted = read_community(write(specimens[columns].to_csv(index=False)), sites).y
    assert counted[y.columns].to_dict() == y.to_dict()


def test_presence_fitted_as_counts_gets_a_note(y):
    with pytest.warns(Note, match='Every response is 0 or 1.*family="probit"'):
        Model(Community(y > 0), None, family="negative_binomial")


def test_columns_of_records_describe_sites_or_species(y, sites, traits, write, same):
    long = y.rename_axis(columns="species").stack().rename("count").reset_index()
    long = long.join(sites, on="site").join(traits, on="species").assign(line=range(36))
    community = read_community(path := write(long.to_csv(index=False)))
    same(community.y, y), same(community.sites, sites), same(community.traits, traits)
    assert any("Left out 'line'" in note for note in community.notes)
    fields = pd.DataFrame({"field": ["f1", "f2", "f3", "f4"], "wet": [1, 2, 3, 4]})
    joined = read_community(path, fields, traits[["mass"]] * 2)
    assert joined.sites["wet"].tolist() == np.repeat([1, 2, 3, 4], 3).tolist()
    assert joined.traits["mass"].tolist() == [3, 5, 14.5]
    assert any("both have 'mass'" in note for note in joined.notes)
    seen = long[long["count"] > 0][["site", "species", "mass"]]
    assert read_community(write(seen.to_csv(index=False))).y.max().max() == 1


@pytest.fixture
def darwin_core(write):
    def read(columns, *rows, **options):
        text = "\n".join([f"eventID|scientificName|{columns}", *rows]).replace("|", "\t")
        return read_community(write(text, "occurrence.txt"), **options)

    return read


def test_each_species_takes_the_amount_that_it_has(darwin_core):
    columns = "individualCount|organismQuantity|organismQuantityType"
    rows = ["e1|Poa||30|cover", "e2|Poa||12|cover"]
    assert darwin_core(columns, *rows).y["Poa"].tolist() == [30, 12]
    both = darwin_core(columns, *rows, "e2|Pica|3||")
    assert both.y.to_dict("list") == {"Poa": [30, 12], "Pica": [0, 3]}
    assert any("different units" in note for note in both.notes)
    uncounted = darwin_core(columns, *rows, "e3|Poa|||")
    assert uncounted.y["Poa"].tolist() == [1, 1, 1]


@pytest.mark.parametrize("event", ["e1", "e2"])
def test_amounts_in_different_units_are_never_mixed(event, darwin_core):
    given = ("organismQuantity|organismQuantityType", "e1|Abra|3|individuals")
    with pytest.raises(InputError, match=r"line 3.*different units.*records=\('eventID', 'sci"):
        darwin_core(*given, f"{event}|Abra|250|mg")
    counted = darwin_core(*given, f"{event}|Abra|250|mg", records=("eventID", "scientificName"))
    assert counted.y["Abra"].sum() == 2
    assert darwin_core(*given, f"{event}|Abra|4|Individual").y["Abra"].sum() == 7


def test_quotation_marks_in_remarks_swallow_no_record(darwin_core, write):
    rows = ['e1|Poa|"by the road|1', 'e2|Poa|6" tall|2', "e3|Poa|x|3"]
    assert darwin_core("remarks|individualCount", *rows).y["Poa"].tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="line 2: a quotation mark"):
        read_community(write("\n".join(["site|species|remarks|count", *rows]).replace("|", ",")))


def test_a_record_with_no_name_is_noted(darwin_core):
    notes = darwin_core("individualCount", "e1|Poa|1", "e2||5", "e2|Poa|2").notes
    assert any("1 record with no name" in note and "line 3" in note for note in notes)


@pytest.mark.parametrize("line", ["Total,,6", ",,6", "Kaikki,,6", ",Sum,7"])
def test_a_total_under_the_records_is_no_site(line, write):
    path = write(f"site,species,count\np,Poa,1\np,Pica,2\nq,Poa,3\n{line}\n")
    sites = write("site,area\np,1\nq,2\nTotal,3\n", "sites.csv")
    for community in (read_community(path), read_community(path, sites)):
        assert community.y.to_dict("index") == {
            "p": {"Poa": 1, "Pica": 2},
            "q": {"Poa": 3, "Pica": 0},
        }
