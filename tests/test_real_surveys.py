"""Real aerial imagery, in tiles."""

import mosaics
import numpy as np
import pytest

from napari_deshadow import read_photo, remove_shadow
from napari_deshadow.batch.survey import learn_survey

FLIGHTS = ("boruszyn", "lewis", "brighton", "urban-tree")
# A chimney's shadow of 40 pixels on a roof, and a barn's of 1,500 on a yard; each with lit ground.
KITE_PAIRS = (((1520, 1542), (1530, 1600)), ((1800, 1750), (1890, 1720)))


@pytest.mark.parametrize("flight", FLIGHTS)
def test_a_mosaic_scores_as_its_photos_do_one_by_one(real_data, flight):
    (cases,) = (it for name, it in mosaics.flights(real_data / "aerial").items() if flight in name)
    mosaic = mosaics.lay_out(cases)
    # Each flight is tried one way, to save time. benchmarks/mosaics.py tries both.
    auto = FLIGHTS.index(flight) % 2 == 0
    gap, _, harmed = mosaics.streamed(mosaic, auto)[0]
    assert gap <= mosaics.one_by_one(mosaic, auto)[0] + 0.05 and harmed <= 0.04


def test_the_kite_photo_loses_small_and_large_shadows_whole_and_streamed(real_data):
    image = np.asarray(read_photo(real_data / "formats/kite_photo.jpg").pixels)
    survey, box = learn_survey(image, auto=True), np.s_[1400:2000, 1400:2000]
    for result in (remove_shadow(image, auto=True).image[box], survey.read(box)):
        for pair in KITE_PAIRS:
            spots = [np.s_[y - 1406 : y - 1394, x - 1406 : x - 1394] for y, x in pair]
            dark, lit = (np.log(image[box][spot].mean()) for spot in spots)
            assert abs(np.log(result[spots[0]].mean()) - lit) < 0.35 * (lit - dark)
        # Tiles meet within this box. No row or column may have a step in the gain.
        gain = np.log((result.mean(axis=2) + 8) / (image[box].mean(axis=2) + 8))
        assert max(np.abs(np.diff(gain.mean(axis))).max() for axis in (0, 1)) < 0.015
