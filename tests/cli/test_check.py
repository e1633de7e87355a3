import pytest

from jsdm.cli.main import main


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "y.csv").write_text("site,Pica pica,b\np,3,0\nq,1,0\nr,2,NA\ns,0,1\n")
    (tmp_path / "sites.csv").write_text("site,t,h,e\np,1.5,wet,1\nq,2,dry,\nr,4,wet,2\ns,3,dry,5\n")
    (tmp_path / "traits.csv").write_text("species,mass\nPica_pica,200\nb,9\n")

    def run(*options):
        status = main(
            ["check", "y.csv", "--sites", "sites.csv", "--traits", "traits.csv", *options]
        )
        return status, *capsys.readouterr()

    return run


def test_check_says_what_it_understood(check, tmp_path):
    status, out, err = check("--formula", "t + h", "--chains", "3")
    assert (status, err) == (0, "")
    for text in (
        "4 sites, 2 species",
        "whole numbers from 0 to 3; 1 missing",
        "from 33.3% (b) to 75.0% (Pica pica)",
        "t  numbers from 1.5 to 4",
        "h  2 classes: 'dry', 'wet'",
        "'Pica pica' with 'Pica_pica'",
        "Intercept, t, hwet",
        "3 chains",
        "Suggested family: hurdle_negative_binomial, since the records are counts",
        "Expected time",
        "Expected memory",
    ):
        assert text in out
    assert len(list(tmp_path.iterdir())) == 3


def test_problems_of_every_part_of_the_model_come_at_once(check):
    status, out, err = check("--formula", "e", "--trait-formula", "size", "--level", "plot")
    assert status == 2
    assert "4 sites" in out
    assert all(text in err for text in ("3 problems", "row 'q'", "'size'", "'plot'"))


def test_formulas_are_checked_even_when_labels_do_not_match(check, tmp_path):
    (tmp_path / "traits.csv").write_text("species,mass\nPica_hudsonia,200\nb,9\n")
    status, _, err = check("--formula", "e", "--trait-formula", "size", "--drop-incomplete")
    assert status == 2
    assert all(text in err for text in ("2 problems", "'Pica_hudsonia'", "'size'"))
