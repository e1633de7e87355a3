import pytest

from tests import conftest


@pytest.mark.parametrize(
    ("value", "outcome"), [("", pytest.skip.Exception), ("no-such-folder", pytest.fail.Exception)]
)
def test_missing_data_are_a_skip_only_when_no_folder_was_named(monkeypatch, value, outcome):
    monkeypatch.setenv("JSDM_DATA", value)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception), match="JSDM_DATA") as raised:
        conftest.data_dir.__wrapped__()
    assert raised.type is outcome
