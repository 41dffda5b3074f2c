"""The comparison site, as files and in a browser."""

import shutil

import pytest
from scenes import save_case, synthetic_scene

from napari_deshadow import DeshadowError
from napari_deshadow.evaluation import build_report

# Names that must be escaped: one in the page, and one in the CSV file.
MARKUP = "<img src=x onerror=document.title=1>"
FORMULA = "=1+1"


@pytest.fixture
def results(dataset, tmp_path):
    save_case(dataset, FORMULA, synthetic_scene(seed=5))
    (dataset / "attributes.csv").write_text(
        "case,texture,softness,brokenness,colourfulness\na_1,1,1,1,1\nb_1,3,1,1,1\n"
    )
    shutil.copytree(dataset / "truth", tmp_path / "results" / "perfect")
    shutil.copytree(dataset / "image", tmp_path / "results" / MARKUP)
    return tmp_path / "results"


def test_the_site_works_from_disk(browser, dataset, results, tmp_path):
    build_report(dataset, results, tmp_path / "site")
    browser.get((tmp_path / "site" / "index.html").as_uri())

    def find(selector):
        return browser.find_elements("css selector", selector)

    def ranking():
        return [cell.text for cell in find("table.sortable:first-of-type tbody th")]

    assert ranking() == ["perfect", MARKUP] and browser.title == "Shadow removal on set"
    texture = next(button for button in find("th button") if button.text == "Texture")
    texture.click()
    texture.click()
    assert ranking() == [MARKUP, "perfect"] and len(find("svg.chart polyline")) == 4

    slider = find(".slider input")[0]
    before = find(".slider .before")[0]
    clipped = before.value_of_css_property("clip-path")
    slider.send_keys("\ue014" * 20)  # the right arrow
    assert before.value_of_css_property("clip-path") != clipped
    decoded = "[...document.images].map(i => (i.loading = 'eager', i.decode()))"
    loaded = f"return Promise.all({decoded}).then(all => all.length)"
    assert browser.execute_script(loaded) == 4 * (1 + 2 * 3)
    links = "return [...document.querySelectorAll('[src],[href]')].map(e => e.src || e.href)"
    assert all(link.startswith(("file:", "data:")) for link in browser.execute_script(links))
    assert not browser.get_log("browser")


def test_adding_a_method_is_adding_a_folder(cli, dataset, results, tmp_path):
    site = tmp_path / "site"
    assert cli("report", dataset, results, "-o", site)[0] == 0
    assert f",'{FORMULA}," in (site / "scores.csv").read_text("utf-8")
    (site / "CNAME").write_text("mine")
    shutil.copytree(results / "perfect", results / "patchy")
    (results / "patchy" / "a_1.png").unlink()
    assert "--overwrite" in cli("report", dataset, results, "-o", site)[2]
    assert "patchy failed on a_1" in cli("report", dataset, results, "-o", site, "--overwrite")[2]
    page = (site / "index.html").read_text("utf-8")
    assert "patchy" in page and "Failed:" in page and (site / "CNAME").read_text("utf-8") == "mine"
    assert str(tmp_path) not in page + (site / "scores.csv").read_text("utf-8")


def test_another_folder_is_never_replaced(dataset, results):
    with pytest.raises(DeshadowError, match="not a site"):
        build_report(dataset, results, dataset, overwrite=True)
