"""The built site works with no network: its links, pictures, mathematics and search."""

from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest

from tests.docs.test_examples import CALLS

SITE = Path(__file__).parents[2] / "site"
pytestmark = [
    pytest.mark.manual,
    pytest.mark.skipif(not SITE.is_dir(), reason="needs the site: run sphinx-build docs site"),
]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.ids, self.links, self.loads = set(), [], []
        self.text = path.read_text(encoding="utf-8")
        self.feed(self.text)

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.ids.add(found.get("id"))
        if address := found.get("href") or found.get("src"):
            (self.links if tag == "a" else self.loads).append(urlsplit(address))


@pytest.fixture(scope="module")
def pages():
    return {
        path: Page(path) for path in SITE.resolve().rglob("*.html") if "_static" not in path.parts
    }


def test_every_link_arrives_and_nothing_is_loaded_from_outside(pages):
    assert len(pages) > 40
    for path, page in pages.items():
        assert not [address for address in page.loads if address.netloc], path
        for address in (one for one in page.links + page.loads if not one.netloc):
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            assert target.is_file(), (path, address.geturl())
            if address.fragment:
                assert unquote(address.fragment) in pages[target].ids, (path, address.geturl())


def test_the_reference_has_every_public_call(pages):
    ids = {name for page in pages.values() for name in page.ids if name}
    assert [name for name in CALLS if not any(one.endswith(f".{name}") for one in ids)] == []


def test_the_gallery_draws_every_plot(pages):
    gallery = pages[SITE.resolve() / "tutorials/gallery.html"]
    plots = [name.removeprefix("Plots.") for name in CALLS if name.startswith("Plots.")]
    assert [name for name in plots if f">{name}</span>" not in gallery.text] == []
    assert sum(address.path.endswith(".png") for address in gallery.loads) == len(plots) + 1


def test_mathematics_and_search_work_offline(browser):
    page, trouble = browser.new_context(offline=True).new_page(), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("requestfailed", lambda request: trouble.append(request.url))
    for name in ("model", "families", "mathematics"):
        page.goto((SITE / f"{name}.html").as_uri())
        page.wait_for_selector("mjx-container")
        assert page.locator("mjx-merror").count() == 0
    page.goto((SITE / "search.html").as_uri() + "?q=closure")
    page.wait_for_selector("#search-results a[href^='detection.html']")
    assert trouble == []
