import pytest

from benchmarks import families

pytestmark = pytest.mark.thorough


@pytest.mark.usefixtures("data_dir")
@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_a_part_of_a_table_is_printed_and_leaves_the_page_alone(capsys):
    page = families.PAGE.read_text(encoding="utf-8")
    words = ["--only", "swiss-birds", "--family", "binomial", "--scale", "0.01"]
    families.main(["--part", "scores", *words])
    *_, row = capsys.readouterr().out.splitlines()
    error, _, constant = map(float, row.split("|")[4:7])
    assert 0 < error < constant
    assert families.PAGE.read_text(encoding="utf-8") == page
