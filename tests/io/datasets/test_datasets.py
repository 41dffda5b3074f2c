import pytest

from napari_deshadow import DeshadowError
from napari_deshadow.io.datasets.attributes import read_attributes
from napari_deshadow.io.datasets.layouts import read_dataset

LAYOUTS = {
    "standard": {"image": "image/x_1.JPG", "truth": "truth/x_1.png", "strokes": "strokes/X_1.png"},
    "authors'": {"image": "x_1.tif", "truth": "x_n.tif", "strokes": "in/x_1.png"},
    "ISTD": {"image": "test_A/90-1.png", "mask": "test_B/90-1.png", "truth": "test_C/90-1.png"},
    "SRD": {"image": "shadow/_MG_1.jpg", "truth": "shadow_free/_MG_1_no_shadow.jpg"},
}
CLEAN = "case,texture,softness,brokenness,colourfulness\na,1,2,3,1\na,2,3,3,1\nb,1,1,1,2\n"
EXPECTED = {"a": [2, 3, 3, 1], "b": [1, 1, 1, 2]}


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    touch(tmp_path, *LAYOUTS[layout].values(), ".DS_Store")
    dataset = read_dataset(tmp_path)
    (case,) = dataset.cases
    assert dataset.layout == layout and not dataset.remarks()
    assert {part: case.path(part) for part in case.files if case.has(part)} == {
        part: tmp_path / name for part, name in LAYOUTS[layout].items()
    }


def test_strays_and_gaps_are_named(tmp_path):
    with pytest.raises(DeshadowError, match="holds no data set"):
        read_dataset(tmp_path)
    touch(tmp_path, "image/a.png", "image/b.png", "image/b.jpg", "truth/b.png", "truth/c.png")
    dataset = read_dataset(tmp_path)
    assert "c.png matches no photo" in dataset.remarks()[0] and "(1): a." in dataset.remarks()[1]
    with pytest.raises(DeshadowError, match=r"b\.jpg and b\.png share a name"):
        dataset.cases[1].path("image")


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        (
            "sep=;\r\n"
            + CLEAN.replace(",", ";").replace("2;", "2,0;").replace("\n", "\r\n;;;;\r\n")
        ).encode(),
        ("Ratings\n\n" + CLEAN.upper().replace("OUR", "OR").replace(",", " , ")).encode(),
        CLEAN.replace(",", ",,").replace("\n", ",\n,").join([",", "# a remark"]).encode(),
        CLEAN.replace("ness\n", "ness,texture,notes\n").encode(),
        ("case,name" + CLEAN[4:].replace("\n", "\n,")).encode(),
        CLEAN.replace("\na,", "\na.png,").replace("\n", "\r").encode(),
    ],
)
def test_attributes_as_spreadsheets_save_them(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data)
    assert {k: list(v.values()) for k, v in read_attributes(tmp_path / "t.csv").items()} == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "c,1,4,1,1", "line 5: softness is '4'"),
        (CLEAN + "c,1,1,1", "no colourfulness for the case 'c'"),
        (CLEAN.replace("ness\n", "ness,texture\n") + "c,1,1,1,1,2", "one column 'texture'"),
        (CLEAN + "c,1,1,1,1,5", "too many cells"),
        (CLEAN + "\xe9,1,1,1,1", "line 5: not UTF-8"),
        (CLEAN.replace("softness", "blur"), "one column 'softness'"),
        ("", "needs a header"),
    ],
)
def test_bad_attributes_name_the_place(tmp_path, text, message):
    (tmp_path / "t.csv").write_bytes(text.encode("latin-1"))
    with pytest.raises(DeshadowError, match=message):
        read_attributes(tmp_path / "t.csv")


def test_an_attribute_that_nobody_rated_is_left_out(tmp_path):
    (tmp_path / "t.csv").write_text(f"{CLEAN.splitlines()[0]}\na,1,,3,\nb,2, ,1\n")
    assert read_attributes(tmp_path / "t.csv") == {
        "a": {"texture": 1, "brokenness": 3},
        "b": {"texture": 2, "brokenness": 1},
    }
