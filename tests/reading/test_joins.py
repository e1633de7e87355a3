"""Several tables, tables with a row per plot, and tables with no labels."""

import numpy as np
import pandas as pd
import pytest

from jsdm import InputError, read_community
from jsdm.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")
FIELDS = pd.DataFrame({"field": ["f4", "f2", "f1", "f3", "f9"], "height": [80, 30, 10, 25, 1]})
HEIGHTS = np.repeat([10, 30, 25, 80], 3).tolist()


@pytest.mark.parametrize("seed", range(25))
def test_each_value_follows_its_site_through_any_tables(seed, write):
    """Sites, plots and regions are numbered alike, so only a column's name tells them apart."""
    rng = np.random.default_rng(seed)
    count, styles = rng.integers(6, 15), ["{}", "{:03}", "K {}", "k_{}"]
    spell = {first: styles[rng.integers(2) * 2 :][:2] for first in ("site", "plot", "region")}
    parts = {"site": np.arange(count) + 1, "plot": rng.integers(1, count + 3, count)}
    parts["region"] = parts["plot"] % 3 + 1
    values = {name: rng.normal(size=20).round(4) for name in parts}

    def table(key, units, **more):
        columns = {key: units, **more, f"{key}_value": values[key][units]}
        frame = pd.DataFrame(columns).sample(frac=1, random_state=rng)
        for name in set(frame) & set(spell):
            frame[name] = frame[name].map(rng.choice(spell[name]).format)
        if rng.random() < 0.3:
            return frame.set_index(key)
        return write(frame.to_csv(index=False, sep=rng.choice(list(",\t"))), f"{key}.csv")

    plots = np.arange(1, count + 3)
    tables = [
        table("site", parts["site"], plot=parts["plot"]),
        table("plot", plots, region=plots % 3 + 1),
        table("region", np.arange(1, 5)),
    ]
    labels = pd.Index(map(spell["site"][0].format, parts["site"]), name="site")
    y = pd.DataFrame({"a": 1, "b": 0}, labels)
    joined = read_community(write(y.to_csv()), [tables[k] for k in rng.permutation(3)]).sites
    for name, units in parts.items():
        np.testing.assert_array_equal(joined[f"{name}_value"], values[name][units])


def test_a_table_per_plot_joins_the_covariates_beside_the_species(y, sites, write):
    path, fields = write(sites.join(y).to_csv()), write(FIELDS.to_csv(index=False), "f.csv")
    joined = read_community(path, fields, species="Poa annua:").sites
    assert (joined["height"].tolist(), joined["temp"].tolist()) == (HEIGHTS, list(sites["temp"]))


def test_plots_as_row_names_or_under_another_name(y, sites):
    for name in (None, "field_id"):
        fields = FIELDS.set_index("field").rename_axis(name)
        assert read_community(y, [sites, fields]).sites["height"].tolist() == HEIGHTS


def test_a_table_per_plot_and_date(y, sites, write):
    sites["date"] = ["2020-03-04", "2020-03-25", "2020-04-03"] * 4
    weather = sites[["field", "date"]].assign(rain=range(12)).iloc[::-1]
    weather["date"] = pd.to_datetime(weather["date"]).dt.strftime("%d/%m/%Y")
    joined = read_community(y, [sites, write(weather.to_csv(index=False))]).sites
    assert joined["rain"].tolist() == list(range(12))


def test_a_plot_with_no_row_or_two(y, sites):
    with pytest.raises(InputError, match="no match for 1 value.*'f4'.*drop_incomplete=True"):
        read_community(y, [sites, FIELDS.iloc[1:]])
    kept = read_community(y, [sites, FIELDS.iloc[1:]], drop_incomplete=True)
    assert (kept.sites["height"].tolist(), len(kept.y)) == (HEIGHTS[:9], 9)
    with pytest.raises(InputError, match="more than one row called 'f2'"):
        read_community(y, [sites, FIELDS.iloc[[0, 1, 1, 2, 3]].reset_index(drop=True)])


def test_a_column_in_two_tables_must_agree(y, sites, same):
    same(read_community(y, [sites, sites[["temp"]]]).sites, sites)
    other = sites[["temp"]].copy()
    other.loc["p5"] = 0.5
    with pytest.raises(InputError, match="both have 'temp'.*'6.25'.*'0.5'.*'p5'.*rename one"):
        read_community(y, [sites, other])
    assert read_community(y, [sites, other.add_suffix("2")]).sites.shape == (12, 3)


def test_spare_rows_stop_nothing(y, sites, write, same):
    text = sites.to_csv() + "Mean,about 7,\n,,see notes\nx,1,f1\nx,2,f1\n"
    same(read_community(y, write(text)).sites, sites)


def test_labels_called_row_are_labels(y, sites, write, same):
    paths = [
        write(t.rename_axis("row").to_csv(), f"{k}.csv") for k, t in enumerate((y, sites[::-1]))
    ]
    same(read_community(*paths).sites, sites)


def test_tables_with_no_labels_are_joined_as_the_message_says(y, sites, traits, write):
    paths = [write(t.to_csv(index=False), f"{k}.csv") for k, t in enumerate((y, sites, traits))]
    for options in ({}, {"species": "Poa annua:"}):
        with pytest.raises(InputError, match=r"by_order=True \(--by-order\)"):
            read_community(*paths, **options)
        community = read_community(*paths, by_order=True, **options)
        assert community.y.to_dict("list") == y.to_dict("list")
        assert community.sites.to_dict("list") == sites.to_dict("list")
        assert community.traits.to_dict() == traits.to_dict()


def test_order_needs_equal_sizes_and_loses_no_column(y, sites, write):
    y["Poa annua"], sites["temp"] = range(12), range(12, 0, -1)
    path = write(y.to_csv(index=False))
    community = read_community(path, write(sites.to_csv(index=False), "x.csv"), by_order=True)
    assert community.y.join(community.sites).to_dict("list") == y.join(sites).to_dict("list")
    with pytest.raises(InputError, match="11 rows for 12 sites"):
        read_community(path, write(sites[1:].to_csv(index=False), "x.csv"), by_order=True)


def test_labels_outrank_order(y, sites, traits, same):
    plain = sites.reset_index(drop=True)
    community = read_community(
        y, plain, traits.iloc[::-1], plain[["temp"]].assign(n=1), by_order=True
    )
    same(community.sites, sites), same(community.traits, traits)
    assert community.coordinates["x"].equals(sites["temp"])
    with pytest.raises(InputError, match="no match for 1 site.*'p1'"):
        read_community(y, sites.rename({"p1": "q"}).iloc[::-1], by_order=True)


def test_files_with_no_header(y, sites, traits, write):
    tables = (y, sites[["temp"]], sites[["temp"]] * 2)
    bare = [write(t.to_csv(index=False, header=False), f"{k}.csv") for k, t in enumerate(tables)]
    for path in (bare[0], write("1,1,0\n0,1,1\n"), write("0.5,2\n1.5,0\n", "z.csv")):
        with pytest.raises(InputError, match=r"no header.*header=False \(--no-header\)"):
            read_community(path)
    np.testing.assert_array_equal(read_community(bare[0], header=False).y, y)
    named = write(traits.to_csv(), "traits.csv")
    community = read_community(bare[0], bare[1:], named, header=False, by_order=True)
    assert community.y.to_dict("list") == y.to_dict("list")
    assert community.sites.iloc[0].to_dict() == {"V1": 4.25, "V2": 8.5}
    assert list(community.traits) == ["mass", "guild"]


def test_the_flags(y, sites, traits, write, capsys):
    tables = {"y": y, "a": sites, "b": FIELDS, "t": traits}
    paths = [str(write(t.to_csv(index=False), f"{k}.csv")) for k, t in tables.items()]
    given = [
        "check",
        paths[0],
        "--sites",
        paths[1],
        "--sites",
        paths[2],
        "--formula",
        "temp+height",
    ]
    assert main([*given, "--by-order", "--level", "field"]) == 0
    assert "Intercept, temp, height" in capsys.readouterr().out
    assert main(["check", str(write("1,1,0\n0,1,1\n")), "--no-header"]) == 0
    assert "2 sites, 3 species" in capsys.readouterr().out
    given = ["check", str(write(y.to_csv())), "--traits", str(write(traits[:2].to_csv(), "t.csv"))]
    assert main(given) == 2
    assert "--drop-incomplete" in capsys.readouterr().err
    assert main([*given, "--trait-formula", "mass", "--drop-incomplete"]) == 0
    assert "12 sites, 2 species" in capsys.readouterr().out


def test_titles_and_units_do_not_shift_the_order(y, sites, write):
    bare = write("Our survey\nYear,2020\n" + y.to_csv(index=False, header=False))
    text = sites.to_csv(index=False).replace("\n", "\n°C,-\n", 1)
    community = read_community(bare, write(text, "x.csv"), header=False, by_order=True)
    np.testing.assert_array_equal(community.y, y)
    assert community.sites.to_dict("list") == sites.to_dict("list")
