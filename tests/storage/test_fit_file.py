import json
import pickle
import sys
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import jsdm
from jsdm.fitting.run import fit_model
from jsdm.storage.checksummed import seal
from jsdm.storage.fit_file import FORMAT_VERSION, read_fit, write_fit
from tests.tiny_runs import SHORT, assert_same_run, model_with_everything

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning", "ignore::jsdm.Note")


@pytest.fixture(scope="module")
def fit():
    with warnings.catch_warnings(action="ignore"):
        return model_with_everything().fit(draws=8, **SHORT)


@pytest.fixture(scope="module")
def saved_bytes(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.nc"
    fit.save(path)
    return path.read_bytes()


@pytest.fixture
def path(saved_bytes, tmp_path):
    (tmp_path / "fit.nc").write_bytes(saved_bytes)
    return tmp_path / "fit.nc"


def assert_same_community(loaded, original):
    assert vars(loaded).keys() == vars(original).keys()
    for name, value in vars(original).items():
        if isinstance(value, pd.DataFrame):
            checks = {"check_exact": True, "check_column_type": False}
            pd.testing.assert_frame_equal(getattr(loaded, name), value, **checks)
        elif name == "tree" and value is not None:
            assert loaded.tree.newick == value.newick
        else:
            assert getattr(loaded, name) == value


def rewrite(path, **attributes):
    """Change attributes of a fit file as another program might, and seal it again."""
    with h5py.File(path, "r+") as file:
        file.attrs.update(attributes)
    seal(path)


def test_a_loaded_fit_is_the_saved_one_and_predicts_the_same(fit, path):
    loaded = jsdm.load(path)
    assert_same_run(loaded, fit)
    assert_same_community(loaded.model.community, fit.model.community)
    assert isinstance(loaded.model, jsdm.Model)
    assert repr(loaded) == repr(fit)
    assert loaded.settings == fit.settings
    new = fit.model.community.sites.head(3).assign(Temp=0.3, Year=2005)
    pd.testing.assert_frame_equal(loaded.predict(new), fit.predict(new), check_exact=True)


def test_xarray_opens_the_file_in_the_layout_of_arviz(fit, path):
    from arviz_stats.base import array_stats

    with xr.open_datatree(path) as tree:
        assert tree.attrs["format_version"] == FORMAT_VERSION
        assert tree.attrs["inference_library_version"] == jsdm.__version__
        assert json.loads(tree.attrs["settings"])["seed"] == 7
        coef = tree["posterior"]["coef"].sel(species="b", term="Habitatfen")
        np.testing.assert_array_equal(coef, fit.posterior["coef"].loc[:, :, "b", "Habitatfen"])
        np.testing.assert_array_equal(tree["observed_data"]["y"], fit.model.community.y)
        assert array_stats.ess(coef.values) > 0


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_each_format_opens_predicts_and_extends(version):
    path = Path(__file__).with_name("formats") / f"format-{version}.nc"
    old = jsdm.load(path)
    means = pd.read_csv(path.with_suffix(".csv"), index_col=0)
    np.testing.assert_allclose(old.posterior["coef"].mean(("chain", "draw")), means, atol=1e-12)
    assert np.isfinite(old.predict()).all(axis=None)
    longer = old.extend(2, progress=False).posterior["coef"]
    np.testing.assert_array_equal(longer[:, :-2], old.posterior["coef"])
    assert np.isfinite(longer).all()


def test_an_existing_file_is_replaced_only_when_asked(fit, tmp_path):
    path = tmp_path / "fit.nc"
    path.write_text("earlier")
    with pytest.raises(jsdm.InputError, match="already exists.*overwrite=True"):
        fit.save(path)
    assert path.read_text() == "earlier"
    fit.save(path, overwrite=True)
    assert_same_run(jsdm.load(path), fit)


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of files")
@pytest.mark.parametrize("room", [0, 3000, 40_000, -30])
def test_a_full_disk_raises_and_leaves_the_earlier_file_whole(fit, path, saved_bytes, room):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room % len(saved_bytes), limits[1]))
    try:
        with pytest.raises(OSError, match="fit.nc"):
            fit.save(path, overwrite=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == saved_bytes
    assert list(path.parent.iterdir()) == [path]


def test_any_flipped_bit_or_lost_end_is_reported_as_damage(path, saved_bytes):
    rng = np.random.default_rng(0)
    for place in [
        0,
        9,
        len(saved_bytes) - 70,
        len(saved_bytes) - 1,
        *rng.integers(len(saved_bytes), size=20),
    ]:
        flipped = bytearray(saved_bytes)
        flipped[place] ^= 4
        for content in (flipped, saved_bytes[:place]):
            path.write_bytes(content)
            with pytest.raises(jsdm.InputError, match="fit.nc is damaged"):
                jsdm.load(path)


def test_a_newer_format_asks_for_an_upgrade(path):
    rewrite(path, format_version=FORMAT_VERSION + 1)
    with pytest.raises(jsdm.InputError, match="newer version.*Upgrade"):
        jsdm.load(path)


def test_other_files_are_named_for_what_they_are_not(tmp_path):
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps({"fit": 1}))
    xr.Dataset({"rain": ("day", [1.0])}).to_netcdf(tmp_path / "rain.nc", engine="h5netcdf")
    expected = {"fit.pickle": "not a jsdm", "rain.nc": "not a jsdm", "no": "no file", "": "folder"}
    for name, message in expected.items():
        with pytest.raises(jsdm.InputError, match=message):
            jsdm.load(tmp_path / name)


@pytest.mark.parametrize("part", ["formula", "offset"])
def test_code_in_a_files_formula_is_refused_and_not_run(fit, path, part):
    marker, record = path.with_name("ran"), fit.model.record()
    (record["design"] if part == "formula" else record)[part] = f"I(open('{marker}', 'w'))"
    rewrite(path, model=json.dumps(record))
    with pytest.raises(jsdm.InputError, match="does not hold a valid fit"):
        jsdm.load(path)
    assert not marker.exists()


AWKWARD = ["007", "1E3", "NA", "None", "C/N", "Pöllö", "=1+1", "<b>x</b>", "a\x00b", " ", '"']
TEXT = st.sampled_from(AWKWARD) | st.text(min_size=1, max_size=6)
DATES = st.datetimes(pd.Timestamp("1900"), pd.Timestamp("2100"))
COLUMNS = [
    (st.floats(), "float64"),
    (st.floats(width=32), "float32"),
    (st.integers(-(2**63), 2**63 - 1), "int64"),
    (st.booleans(), "bool"),
    (st.booleans() | st.none(), "boolean"),
    (st.integers(0, 9) | st.none(), "Int64"),
    (TEXT | st.just(""), None),
    (TEXT | st.none(), "string"),
    (TEXT | st.integers() | st.floats() | st.none() | st.dates(), object),
    (TEXT | st.none(), "category"),
    (st.sampled_from([3, 1, None]), pd.CategoricalDtype([3, 2, 1], ordered=True)),
    (DATES | st.none(), "datetime64[us]"),
    (DATES.map(lambda time: pd.Timestamp(time, tz="UTC")), "datetime64[us, Europe/Helsinki]"),
    (st.integers(0, 5).map(lambda low: pd.Interval(low, low + 1)), "category"),
    (DATES.map(lambda time: pd.Period(time, "M")), "period[M]"),
]


def labels(size):
    kinds = st.sampled_from([TEXT, st.integers(-99, 99), DATES])
    return kinds.flatmap(lambda kind: st.lists(kind, min_size=size, max_size=size, unique=True))


@st.composite
def tables(draw, index):
    names = draw(st.lists(TEXT | st.integers(100, 104), max_size=5, unique_by=str))
    columns = {}
    for name in names:
        cells, dtype = draw(st.sampled_from(COLUMNS))
        values = draw(st.lists(cells, min_size=len(index), max_size=len(index)))
        columns[name] = pd.Series(values, index, dtype)
    return pd.DataFrame(columns, index)


@st.composite
def communities(draw):
    sites = pd.Index(draw(labels(5)), name=draw(st.none() | TEXT))
    species = pd.Index(draw(st.integers(1, 3).flatmap(labels)), name=draw(st.none() | TEXT))
    y = pd.DataFrame(np.resize([1, 0, 0, 1, np.nan, 1, 0], (5, len(species))), sites, species)
    return jsdm.Community(y, draw(tables(sites)), draw(tables(species)))


@settings(max_examples=20, derandomize=True, deadline=None, phases=[Phase.generate])
@given(communities())
def test_any_labels_and_columns_come_back_as_they_were(tmp_path_factory, community):
    path = tmp_path_factory.mktemp("any") / "fit.nc"
    result = fit_model(jsdm.Model(community, "1"), **{**SHORT, "draws": 2, "chains": 1})
    write_fit(result, path)
    loaded = read_fit(path)
    assert_same_community(loaded.model.community, community)
    assert_same_run(loaded, result)


def test_ordered_classes_and_cells_that_are_objects_survive(tmp_path):
    cover = pd.Categorical(["none", "some", "much", "none"], ["none", "some", "much"], ordered=True)
    sites = pd.DataFrame({"photo": [Path("a.jpg")] * 4})
    community = jsdm.Community(pd.DataFrame({7: cover}), sites)
    fit = jsdm.Model(community, "1", family="ordinal").fit(draws=2, **SHORT)
    with pytest.warns(jsdm.Note, match="saved as text"):
        fit.save(tmp_path / "fit.nc")
    loaded = jsdm.load(tmp_path / "fit.nc").model.community
    assert loaded.categories == {7: ("none", "some", "much")}
    assert list(loaded.sites["photo"]) == ["a.jpg"] * 4
