"""Trees from each source, and what follows from them."""

import numpy as np
import pandas as pd
import pytest

from jsdm import Community, InputError

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")
SPECIES = ["C c", "A a", "B b", "D d"]
NEWICK = "((A_a:1,B_b:1):3,(C_c:3,D_d:3):1);"
EXPECTED = [[1, 0, 0, 0.25], [0, 1, 0.75, 0], [0, 0.75, 1, 0], [0.25, 0, 0, 1]]
NEXUS = """#NEXUS
begin taxa; dimensions ntax=4; taxlabels A_a B_b 'C c' D_d; end;
begin trees; translate 1 A_a, 2 B_b, 3 'C c', 4 D_d;
tree one = [&R] ((1:1,2:1):3,(3:3,4:3):1);
end;
"""


def community(tree, species=SPECIES, traits=None):
    return Community(pd.DataFrame(1, index=["s"], columns=species), traits=traits, tree=tree)


@pytest.mark.parametrize(
    "text",
    [
        NEWICK,
        NEXUS,
        f"birds{NEWICK}1",
        "[a (comment)] ((A a:1,\r\nB b:1)95:3,('C c':3,D_d:3e0)[&x=1]:1):7",
        "(Out:9,((A_a:1,(B_b:0.5,Spare:0.5):0.5):3,(C_c:3,D_d:3):1):5);",
        NEWICK + "\n((A_a:1,C_c:1):3,(B_b:3,D_d:3):1);",
    ],
)
def test_files_give_the_same_correlations(text, write):
    np.testing.assert_allclose(community(write(text, "t.tre")).tree.correlation(), EXPECTED)


def test_what_was_ignored_is_noted():
    notes = " ".join(community(f"birds{NEWICK}", SPECIES[:3]).notes)
    assert "'birds'" in notes
    assert "1 spare species" in notes


def test_tips_at_different_depths():
    tree = community("((a:1,b:7):2,c:1);", list("abc")).tree
    assert tree.correlation()[0].tolist() == pytest.approx([1, 2 / np.sqrt(27), 0])


@pytest.mark.parametrize("names", [["Aedes (St.) x", "it's", "a_b", "A_b, [c]:d;"], ["only"]])
def test_newick_text_round_trips(names):
    tree = community(NEWICK).tree.take(range(len(names)), names)
    again = community(tree.newick, names)
    np.testing.assert_array_equal(again.tree.correlation(), tree.correlation())
    assert not again.notes


def test_taxonomy_columns():
    traits = pd.DataFrame(
        {"family": ["F", "F", "F", None], "genus": ["h", "g", "g", None]}, SPECIES
    )
    correlation = community(["family", "genus"], traits=traits).tree.correlation()
    np.testing.assert_allclose(
        3 * correlation, [[3, 1, 1, 0], [1, 3, 2, 0], [1, 2, 3, 0], [0, 0, 0, 3]]
    )
    with pytest.raises(InputError, match="'family' is a higher rank"):
        community(["genus", "family"], traits=traits)


def test_filtering_prunes_the_tree():
    y = pd.DataFrame([[1, 1, 0, 1]], columns=SPECIES)
    tree = Community(y, tree=NEWICK).filter(min_occurrences=1).tree
    np.testing.assert_allclose(tree.correlation(), np.array(EXPECTED)[np.ix_([0, 1, 3], [0, 1, 3])])


def test_clades_pool_lone_lineages():
    whole = community(f"({NEWICK[:-1]}:1,E:5);", [*SPECIES, "E"])
    assert whole.with_clades(2).traits["clade"].tolist() == ["B", "A", "A", "B", "other"]
    assert whole.traits.columns.empty
    with pytest.raises(InputError, match="does not split into 3"):
        whole.with_clades(3)


def test_eigenvectors_separate_the_deepest_split():
    vectors = community(NEWICK).with_eigenvectors(2).traits
    np.testing.assert_allclose(vectors["eigenvector1"], [0.5, -0.5, -0.5, 0.5])
    np.testing.assert_allclose(
        vectors["eigenvector2"], np.array([1, 0, 0, -1]) / 2**0.5, atol=1e-12
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NEWICK.replace("A_a", "Z_a"), "no match for 1 species.*'A a'.*'Z_a'"),
        (NEWICK.replace("A_a", "B_b"), "more than one species called 'B_b'"),
        (NEWICK.replace("A_a:1", "A_a:-1"), "branch to 'A_a'"),
        (NEWICK.replace("A_a:1", "A_a"), "branch to 'A_a'"),
        (NEWICK[:15], "not a valid Newick tree"),
        ("species,mass", "no opening bracket"),
    ],
)
def test_bad_trees(text, message, write):
    with pytest.raises(InputError, match=message):
        community(write(text, "t.tre"))


def test_a_ladder_deeper_than_pythons_recursion_limit():
    text = "(" * 1199 + "t0:1" + "".join(f",t{i}:{i}):1" for i in range(1, 1200)) + ";"
    tree = community(text, ["t0", "t1", "t1199"]).tree
    assert tree.correlation()[0].tolist() == pytest.approx([1, 1198 / 1199, 0])


@pytest.mark.parametrize(
    "text",
    [
        NEWICK.replace("A_a:1", "(A_a:0.5,A_a:0.5):0.5"),
        f"(({NEWICK[:-1]}:1,Spare:1):1,Spare:1);",
        NEWICK.replace("A_a:1", "(A_a:1,Spare:1):-1e-15"),
    ],
)
def test_doubled_tips_and_rounding_that_change_nothing(text):
    np.testing.assert_allclose(community(text).tree.correlation(), EXPECTED)


def test_a_tip_in_two_places_is_refused_until_one_is_renamed():
    text = NEWICK.replace("D_d:3", "(D_d:1,{}:1):2")
    with pytest.raises(InputError, match="'A_a', in different places. Remove or rename"):
        community(text.format("A_a"))
    np.testing.assert_allclose(community(text.format("A_a2")).tree.correlation(), EXPECTED)


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [("(", "", "100,000 unclosed brackets"), ("(", ")", "over 25,000 deep"), ("[", "", "comment")],
)
def test_endless_brackets_are_refused_before_parsing(start, end, message, write):
    with pytest.raises(InputError, match=message):
        community(write(f"({start * 100_000}a,b{end * 100_000});", "t.tre"))


def test_the_column_of_labels_may_be_the_lowest_rank():
    traits = pd.DataFrame({"genus": list("ghhi")}, pd.Index(SPECIES, name="species"))
    trees = [community(ranks, traits=traits).tree for ranks in (["genus", "species"], ["genus"])]
    assert trees[0].newick == trees[1].newick
    with pytest.raises(InputError, match="'species' labels the species.*lowest rank"):
        community(["species", "genus"], traits=traits)
