"""Nothing that belongs to an input is written to, and no input causes a network connection."""

import socket
from pathlib import Path

import numpy as np
import pytest
import rasters
from outside import gdal
from rasters import IMAGE, MASK, contents
from scenes import save
from specimens import camera_exif

from napari_deshadow import DeshadowError, read_photo
from napari_deshadow.batch import remove_in_survey
from napari_deshadow.io.images.maps.gdal import offline

WORLD = "1\n0\n0\n-1\n10\n10\n"
QUICK = "--method", "paper", "--overwrite"


@pytest.mark.parametrize(
    ("ending", "world"), [(".png", ".wld"), (".jpeg", ".jgw"), (".jpeg", ".wld")]
)
def test_a_shared_world_file_stays_and_the_result_is_placed_all_the_same(
    cli, tmp_path, ending, world
):
    source = save(tmp_path / "a.jpg", IMAGE, exif=camera_exif("<", 6))
    source.with_suffix(world).write_text(WORLD)
    mask = save(tmp_path / "mask.png", np.rot90(MASK, -1))
    out = source.with_suffix(ending)
    before = contents(tmp_path)
    with gdal(source) as old:
        transform = old.transform
        corner = old.xy(95, 0)
    code, _, err = cli("remove", source, "--mask", mask, "-o", out, *QUICK)
    assert code == 0 and "lacks" not in err and contents(tmp_path).items() >= before.items()
    with gdal(source) as old, gdal(out) as new:
        assert old.transform == transform and new.xy(0, 0) == pytest.approx(corner)


def test_a_masks_sidecar_is_not_taken_for_the_results(cli, tmp_path):
    source = save(tmp_path / "a.png", IMAGE)
    mask = save(tmp_path / "out.png", MASK)
    (tmp_path / "a.prj").write_text("the photo's")
    (tmp_path / "out.prj").write_text("the mask's")
    code, _, err = cli("remove", source, "--mask", mask, "-o", tmp_path / "out.tif", *QUICK)
    assert code == 0 and "the .prj file (its name is an input's)" in err
    assert (tmp_path / "out.prj").read_text() == "the mask's"


@pytest.mark.parametrize("mode", ["--stream", "--no-stream"])
@pytest.mark.parametrize(
    "outputs",
    [
        "-o mask.tif",
        "-o tiles/0.tif",
        "-o link.tif",
        "-o out.tif --save-mask mask.tif",
        "-o out.tif --save-gain tiles/64.tif",
        "-o out.tif --intermediates .",
    ],
)
def test_no_output_replaces_a_mask_or_a_mosaics_tile(cli, tmp_path, monkeypatch, outputs, mode):
    monkeypatch.chdir(tmp_path)
    rasters.vrt(tmp_path)
    rasters.write(tmp_path / "mask.tif", MASK.astype("u1"))
    Path("link.tif").symlink_to("tiles/0.tif")
    before = contents(tmp_path)
    code, _, err = cli("remove", "in.vrt", "--mask", "mask.tif", mode, *outputs.split(), *QUICK)
    assert code == 1 and "belongs to an input" in err and contents(tmp_path) == before


def test_scripts_and_batches_spare_a_mosaics_tiles_too(cli, tmp_path):
    source = rasters.vrt(tmp_path).rename(tmp_path / "0.vrt")
    save(tmp_path / "masks/0.png", MASK)
    before = contents(tmp_path)
    with pytest.raises(DeshadowError, match="belongs to an input"):
        remove_in_survey(source, tmp_path / "tiles/0.tif", mask=MASK, overwrite=True)
    err = cli("batch", tmp_path, "--masks", tmp_path / "masks", "-o", tmp_path / "tiles", *QUICK)[2]
    assert "belongs to an input" in err and contents(tmp_path) == before


@pytest.fixture
def server(monkeypatch):
    """An address on loopback. It never answers, and the test fails if it is called."""
    monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/a.tif"
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def write_vrt(path, source):
    band = f"<SimpleSource><SourceFilename>{source}</SourceFilename></SimpleSource>"
    band = f'<VRTRasterBand dataType="Byte" band="1">{band}</VRTRasterBand>'
    path.write_text(f'<VRTDataset rasterXSize="128" rasterYSize="96">{band}</VRTDataset>')
    return path


@pytest.mark.parametrize("way", ["address", "vsicurl", "nested", "service", "overviews"])
def test_a_raster_that_names_a_server_is_refused_with_no_connection(tmp_path, server, way):
    pytest.importorskip("rasterio")
    source = {"vsicurl": f"/vsicurl/{server}", "nested": write_vrt(tmp_path / "inner.vrt", server)}
    source["service"] = tmp_path / "service.xml"
    service = f'<Service name="TiledWMS"><ServerUrl>{server}</ServerUrl></Service>'
    source["service"].write_text(f"<GDAL_WMS>{service}</GDAL_WMS>")
    path = write_vrt(tmp_path / "in.vrt", source.get(way, server))
    if way == "overviews":
        path.rename(tmp_path / "in.tif.ovr")
        path = rasters.write(tmp_path / "in.tif", IMAGE)
    with pytest.raises(DeshadowError, match="Nothing is fetched"):
        read_photo(path)


@pytest.mark.parametrize("prefix", ["", "/vsicurl/"])
def test_gdal_itself_is_kept_from_connecting(tmp_path, server, prefix, monkeypatch):
    rasterio = pytest.importorskip("rasterio")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    path = write_vrt(tmp_path / "in.vrt", prefix + server)
    with offline(), pytest.raises(rasterio.RasterioIOError), gdal(path) as raster:
        raster.read()


def test_a_mosaic_with_a_missing_tile_or_too_many_pixels_says_so(tmp_path):
    source = rasters.vrt(tmp_path)
    with pytest.raises(DeshadowError, match="over the limit"):
        read_photo(source, max_pixels=1000)
    (tmp_path / "tiles/64.tif").unlink()
    with pytest.raises(DeshadowError, match=r"its source .*64\.tif is missing"):
        read_photo(source)
    source.write_text(source.read_text()[:200])
    with pytest.raises(DeshadowError, match="not a sound VRT"):
        read_photo(source)
