"""What the report says, and that it works in a real browser with no network."""

import html
import re

import numpy as np
import pytest

from jsdm.analysis.assessment.explanatory import explanatory_power
from jsdm.errors import InputError
from jsdm.model.levels import Level
from jsdm.plots import export
from jsdm.report import explorer, tables
from jsdm.report.adequacy import fit_to_data
from jsdm.report.findings import findings
from jsdm.report.latent import sparsity_finding
from jsdm.report.methods import SOURCES, methods
from tests.made_up_fits import AWKWARD, SHAPES, made_up_fit, with_posterior


@pytest.fixture(scope="module", autouse=True)
def small_figures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(export, "DPI", 50)
        yield


@pytest.fixture(scope="module")
def fit():
    return made_up_fit(names=AWKWARD, chains=4, draws=150, levels=[Level("route"), Level()])


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    return fit.report(tmp_path_factory.mktemp("report") / "report.html")


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_context(offline=True).new_page()


@pytest.fixture
def page(tab, report):
    """The open report. A test fails if it raises, shows a dialog or asks for any other file."""
    trouble = []
    listeners = {
        "pageerror": lambda error: trouble.append(error),
        "console": lambda message: trouble.append(message.text),
        "dialog": lambda dialog: (trouble.append(dialog.message), dialog.dismiss()),
        "request": lambda sent: sent.url == report.as_uri() or trouble.append(sent.url),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)
    tab.goto(report.as_uri())
    yield tab
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert not trouble


def words(path):
    return html.unescape(re.sub(r"<[^>]*>", " ", path.read_text(encoding="utf-8")))


def test_it_opens_with_trust_and_all_its_figures_load(page):
    assert page.locator("h2").first.inner_text() == "Can this fit be trusted?"
    assert "can be trusted" in page.locator(".verdict").first.inner_text()
    assert page.get_by_text("An association is not proof of an interaction").is_visible()
    widths = page.locator("img").evaluate_all("images => images.map(i => i.naturalWidth)")
    assert len(widths) == 16 and min(widths) > 100


def test_names_stay_text(page):
    shown = page.locator("#table-coefficients td:first-child").all_text_contents()
    assert set(AWKWARD) <= set(shown)
    assert set(AWKWARD) <= set(page.locator("#network .node title").all_text_contents())
    assert page.locator("b").count() == 0
    assert page.locator("script").count() == 3


def test_the_explorer_shows_the_same_networks_as_python(page, fit):
    edges = page.locator("#network line")
    assert edges.count() == fit.network("residual", false_discovery=0.05).number_of_edges()
    page.select_option("#kind", "partial")
    page.select_option("#level", label="route")
    assert edges.count() == fit.network(level="route", false_discovery=0.05).number_of_edges()
    page.select_option("#kind", "residual")
    page.fill("#threshold", "0.4")
    strong = fit.network("residual", level="route", threshold=0.4).number_of_edges()
    assert edges.count() == strong == 6


def test_search_and_clicks_pick_out_a_species(page, fit):
    page.fill("#search", "genus_SPECIES8")
    assert page.locator("#network text.found").all_text_contents() == ["Genus species8"]
    assert (
        page.locator("#network line:not(.dimmed)").count()
        == fit.network("residual", false_discovery=0.05).degree["Genus species8"]
    )
    page.fill("#search", "dodo")
    assert "No species matches" in page.inner_text("#status")
    page.locator('.node[data-species="1"]').click()
    assert "=1+1 has" in page.inner_text("#status")


def test_nodes_take_the_colours_of_a_trait(page):
    page.select_option("#colour", label="diet")
    assert page.locator("#legend span").all_text_contents() == ["insects", "seeds"]
    fills = page.locator(".node path").evaluate_all("all => all.map(p => p.getAttribute('fill'))")
    assert fills == fills[:2] * 6 and fills[0] != fills[1]


def test_zooming_spreads_the_nodes(page):
    def gap():
        first, second = (page.locator(".node").nth(n).bounding_box() for n in (0, 1))
        return np.hypot(first["x"] - second["x"], first["y"] - second["y"])

    before = gap()
    page.click("#zoom-in")
    assert gap() == pytest.approx(1.6 * before, rel=0.05)


def test_tables_sort_by_number_and_filter_by_text(page, fit):
    table = page.locator("#table-coefficients")
    table.locator("summary").click()
    means = sorted(fit.summary()["mean"])
    for expected in (means, means[::-1]):
        table.get_by_role("button", name="Mean").first.click()
        shown = table.locator("td:nth-child(3)").all_text_contents()
        assert [float(t.replace("−", "-")) for t in shown] == pytest.approx(expected, abs=0.0051)
    table.locator("input").fill("species8 habitat")
    assert table.locator("tbody tr:visible").count() == 2


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    page.set_viewport_size({"width": 1280, "height": 720})


@pytest.mark.parametrize(
    "shape", ["one species", "no factors", "no levels", "nothing but responses"]
)
def test_sparse_fits_have_a_report_that_warns_of_short_chains(shape, tmp_path):
    text = words(made_up_fit(**SHAPES[shape], draws=10).report(tmp_path / "report.html"))
    assert "treat all that follows as provisional" in text
    assert not re.search(r"\bnan\b|\bNone\b", text)


def test_a_report_is_not_replaced_unasked(fit, report):
    with pytest.raises(InputError, match="overwrite=True"):
        fit.report(report)


def test_findings_count_what_the_tables_hold():
    text = " ".join(findings(made_up_fit(**SHAPES["everything"])))
    for expected in ("level route has a mean range", "phylogenetic signal", "negative binomial"):
        assert expected in text
    assert "9 positive and 0 negative" in " ".join(findings(made_up_fit()))


def test_explanatory_power_is_in_the_findings_and_in_a_table(page, fit):
    scores = explanatory_power(fit)
    said = f"presence for 12 species with a mean AUC of {scores.auc.mean():.2f}"
    assert said in page.inner_text("#findings")
    shown = page.locator("#table-explanatory td:nth-child(6)").all_text_contents()
    assert [float(text) for text in shown] == pytest.approx(list(scores.marginal_auc), abs=0.0051)


def test_a_model_that_misses_the_richness_is_told_so():
    fit = made_up_fit()
    coef = np.zeros(fit.posterior.coef.shape)
    assert fit_to_data(with_posterior(fit, coef=coef))[0]
    coef[..., 0] = 2
    agrees, sentence = fit_to_data(with_posterior(fit, coef=coef))
    assert not agrees and "mean richness" in sentence


@pytest.mark.parametrize(
    ("shape", "cited", "not_cited"),
    [
        ("everything", ["Schiavon", "Hoff", "Rosett"], ["Tikhonov", "Datta"]),
        ("from Hmsc", ["Tikhonov", "Bhattacharya"], ["Schiavon"]),
        ("no levels", ["Vehtari"], ["Schiavon", "Blondel"]),
    ],
)
def test_the_methods_cite_what_was_used_and_nothing_else(shape, cited, not_cited):
    text, references = methods(made_up_fit(**SHAPES[shape]))
    authors = [reference.partition(",")[0] for reference in references]
    assert set(cited) <= set(authors) and not set(not_cited) & set(authors)
    in_text = set(re.findall(r"[A-Z]\w+(?: et al\.| and [A-Z]\w+)? \d{4}", text))
    assert sorted(SOURCES[citation] for citation in in_text) == references


def test_long_tables_and_dense_networks_are_cut_and_say_so(monkeypatch):
    monkeypatch.setattr(tables, "MOST_ROWS", 20)
    monkeypatch.setattr(explorer, "MOST_EDGES", 20)
    fit = made_up_fit(40)
    table = tables.tables(fit)["associations"]
    assert len(table.rows) == 20 and "fit.associations(" in table.remark
    held = explorer.explorer_data(fit)["levels"][0]["residual"]
    graph = fit.network("residual", false_discovery=0.05)
    assert 20 < len(held["edges"]) < held["total"] == graph.number_of_edges()
    linked = {end for edge in held["edges"] for end in edge[:2]}
    assert linked == {j for j, (_, degree) in enumerate(graph.degree) if degree}


def test_every_species_can_be_looked_up_however_short_the_other_tables_are(monkeypatch):
    monkeypatch.setattr(tables, "MOST_ROWS", 5)
    table = tables.tables(made_up_fit(names=["Parus_major"]))["species"]
    first = {name: cell.text for (name, _), cell in zip(table.headings, table.rows[0], strict=True)}
    assert len(table.rows) == 12
    assert (first["Species"], first["Factors"], first["Firmness"]) == (
        "Parus major",
        "1 (+)",
        "1.00",
    )
    assert "Genus species4 (+0.6" in first["Strongest associations"]


def test_the_report_says_when_the_data_cannot_tell_about_sparsity():
    fit = made_up_fit()
    beta = np.random.default_rng(0).normal(size=fit.posterior.sparsity_effect.shape)
    assert "cannot tell" in sparsity_finding(with_posterior(fit, sparsity_effect=beta))
    narrow = sparsity_finding(with_posterior(fit, sparsity_effect=beta / 5))
    assert "none is supported" in narrow and "cannot tell" not in narrow
    beta[..., 1, 1] -= 4
    said = sparsity_finding(with_posterior(fit, sparsity_effect=beta))
    assert "1 is supported: dietseeds lowers the odds of belonging to factor 2" in said


def test_too_many_species_leave_the_pairs_out_and_say_where_they_are(monkeypatch, tmp_path):
    monkeypatch.setattr(export, "_MOST_PAIRED_SPECIES", 3)
    text = words(made_up_fit(4, draws=10, coordinates=False).report(tmp_path / "report.html"))
    assert "too many pairs of species" in text
    assert "Associations between species" not in text
