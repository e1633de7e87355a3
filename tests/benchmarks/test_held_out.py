import pytest

from benchmarks import held_out

pytestmark = pytest.mark.thorough


@pytest.mark.usefixtures("data_dir")
@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_the_table_goes_into_its_page_and_a_second_run_fits_nothing(tmp_path, monkeypatch, capsys):
    (page := tmp_path / "page.md").write_text("<!-- held-out -->\n<!-- /held-out -->\n")
    words = ["--only", "beetles", "--sweeps", "20", "--out", str(tmp_path), "--page", str(page)]
    words += ["--models", "default", "sparse"]
    held_out.main(words)
    printed = capsys.readouterr().out
    assert "beetles (87 sites" in printed and printed in page.read_text()
    monkeypatch.setattr(held_out, "folds_of", None)
    held_out.main(words)
    assert capsys.readouterr().out == printed
