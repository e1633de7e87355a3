import pytest

import jsdm
from jsdm import Level
from jsdm.cli.model_flags import levels_from, prior_from
from jsdm.cli.options import ModelOptions
from jsdm.storage.names import folder_names
from tests.tiny_runs import tiny_community


@pytest.mark.parametrize(
    ("flags", "levels"),
    [
        ({}, [Level()]),
        ({"level": ["Plot", "Year"], "no_site_level": True}, [Level("Plot"), Level("Year")]),
        ({"level": ["C/N"]}, [Level("C/N"), Level()]),
        ({"space": True, "neighbours": 5}, [Level(spatial=True, neighbours=5), Level()]),
        ({"level": ["Year"], "temporal": ["Year"]}, [Level("Year", temporal=True), Level()]),
        (
            {"level": ["Habitat/Plot/Year"], "spatial": ["Plot"]},
            [
                Level("Habitat"),
                Level("Plot", within=["Habitat"], spatial=True),
                Level("Year", within=["Habitat", "Plot"]),
                Level(),
            ],
        ),
    ],
)
def test_flags_become_levels(flags, levels):
    community = tiny_community()
    community.sites["C/N"] = 1
    assert levels_from(ModelOptions(**flags), community) == levels


def test_a_prior_is_a_name_with_optional_settings():
    assert prior_from("mgp") == jsdm.MGP()
    assert prior_from("CUSP(theta_inf = 1e-2, n_factors=6)") == jsdm.CUSP(
        theta_inf=0.01, n_factors=6
    )


def test_level_folders_stay_inside_the_results_and_apart_on_any_system():
    assert folder_names(["Site", "site", "../C/N", "Ära"]) == ["Site", "site_", "_C_N", "Ära"]
