import pytest

from benchmarks import families


@pytest.mark.usefixtures("data_dir")
@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_a_row_of_scores_and_one_of_costs(capsys):
    page = families.PAGE.read_text(encoding="utf-8")
    words = ["--only", "swiss-birds", "--family", "binomial", "--scale", "0.01"]
    families.main(["--part", "scores", *words])
    *_, row = capsys.readouterr().out.splitlines()
    error, _, constant = map(float, row.split("|")[4:7])
    assert 0 < error < constant
    families.main(["--part", "sweeps", "--only", "beetles", "--scale", "0.01"])
    assert "beetles, 87 x 68" in capsys.readouterr().out
    assert families.PAGE.read_text(encoding="utf-8") == page
