"""The manual's site builds with no warning, covers the public interface, and works in a browser."""

import inspect
import re
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from serving import serve_folder

from napari_deshadow.cli import app

ROOT = Path(__file__).parents[1]
PUBLIC = {
    name: getattr(package, name)
    for package in map(
        import_module, [f"napari_deshadow{end}" for end in ("", ".batch", ".evaluation", ".plugin")]
    )
    for name in package.__all__
}
FUNCTIONS = [name for name, member in PUBLIC.items() if inspect.isfunction(inspect.unwrap(member))]
# Loads every picture, and gives those that failed and whatever came from another host.
FAULTS = """
const pictures = [...document.images].map(img => img.decode().then(() => [], () => [img.src]));
const loaded = performance.getEntriesByType("resource").map(entry => entry.name);
const foreign = loaded.filter(name => name.startsWith("http") && !name.startsWith(location.origin));
return Promise.all(pictures).then(broken => [...broken.flat(), ...foreign]);
"""


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_documents_every_parameter(name):
    entries = re.findall(r"^([*\w, ]+?)(?: : .*)?\n    \S", inspect.getdoc(PUBLIC[name]), re.M)
    documented = {word.strip("* ") for entry in entries for word in entry.split(",")}
    assert set(inspect.signature(PUBLIC[name]).parameters) <= documented


def test_the_site_builds_strictly_and_works_in_a_browser(browser, tmp_path):
    from selenium.webdriver.support.wait import WebDriverWait

    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path / "site"]
    build = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr

    def texts(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map(it => it.textContent)"
        return [text.strip("¶ \n") for text in browser.execute_script(script, selector)]

    with serve_folder(tmp_path / "site") as address:
        browser.get(address)
        links = browser.find_elements("css selector", ".md-nav--primary a.md-nav__link")
        pages = {link.get_attribute("href").partition("#")[0] for link in links}
        assert len(pages) == len(list((ROOT / "docs").rglob("*.md")))
        for page in sorted(pages):
            browser.get(page)
            assert len(texts("article h1")) == 1, page
            assert browser.execute_script(FAULTS) == [], page

        browser.get(f"{address}/api/")
        assert set(PUBLIC) <= set(texts("h3 .doc-object-name"))
        browser.get(f"{address}/commands/")
        commands = [f"deshadow {command.callback.__name__}" for command in app.registered_commands]
        assert texts("article h2") == commands

        browser.find_element("css selector", ".md-search__input").send_keys("NDVI")
        WebDriverWait(browser, 60).until(
            lambda _: "May I measure relit pixels?" in texts(".md-search-result__article h2")
        )
