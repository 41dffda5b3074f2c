"""Tell from a band's description, unit and role whether it is reflected light.

Only such bands are relit. Temperatures, heights, quality flags and indices come back unchanged.
"""

import re
from collections.abc import Sequence

from ....core.errors import DeshadowError
from .gdal import GEO_EXTRA, is_installed
from .info import NUMBER, BandInfo

LIGHT_WORDS = re.compile(r"red|green|blue|nir|swir|pan|coastal|yellow|reflectance|rededge")
"""The words in a description which say that a band is light."""
NON_LIGHT_WORDS = re.compile(
    r"thermal|tirs?|lwir|mwir|temp|temperature|lst|st|bt|emissivity"
    r"|n?dsm|dem|dtm|chm|elevation|height|altitude|slope|aspect|hillshade"
    r"|b?qa|quality|flags?|f?mask|udm|scl|cloud|class|classification|confidence|count"
    r"|g?nd[a-z]{2}|evi|savi|index|aot|wvp|zenith|azimuth|angle|alpha"
)
"""The words for heat, for terrain, for quality flags, and for indices and angles, a line each."""
NON_LIGHT_UNITS = re.compile(
    r"k|kelvin|°?\s?[cf]|deg\w*( ?[cf])?|celsius|c?m|met(re|er)s?|ft|feet|foot"
)
"""The units of temperature, angle and length."""
NON_LIGHT_ROLES = ("alpha", "mwir", "lwir", "tir", "sar_")
"""The beginnings of GDAL's colour interpretations for alpha, thermal infrared and radar."""
THERMAL_WAVELENGTH = 3.0
"""The wavelength, in micrometres, beyond which a band is taken to show emitted heat."""


def is_light(band: BandInfo) -> bool:
    """Tell whether a band may be reflected light. It may, unless the file says something else."""
    if band.role.startswith(NON_LIGHT_ROLES):
        return False
    wavelength = NUMBER.match(band.tags.get("IMAGERY", {}).get("CENTRAL_WAVELENGTH_UM", ""))
    if wavelength and float(wavelength[0]) > THERMAL_WAVELENGTH:
        return False
    words = re.findall(r"[a-z]+", band.description.lower())
    # A word for light wins over the other words, except in names such as "thermal infra-red".
    if "thermal" not in words and any(LIGHT_WORDS.fullmatch(word) for word in words):
        return True
    if NON_LIGHT_UNITS.fullmatch(band.unit.strip().lower()):
        return False
    return not any(NON_LIGHT_WORDS.fullmatch(word) for word in words)


def band_numbers(chosen: Sequence[int | str], bands: Sequence[BandInfo]) -> tuple[int, ...]:
    """Convert a user's choice of bands into numbers.

    Parameters
    ----------
    chosen : sequence of int or str
        Numbers, which are returned unchanged, and names. A name is a band's description, or else
        its colour interpretation, in any letter case.
    bands : sequence of BandInfo
        The photo's bands, as GDAL reports them. This is empty if the photo is not a map.

    Returns
    -------
    tuple of int
        The numbers, counted from 1.

    Raises
    ------
    DeshadowError
        If no band has one of the names.
    """
    numbers_by_name = {}
    for number, band in enumerate(bands, 1):
        if band.role != "undefined":
            numbers_by_name[band.role] = number
    for number, band in enumerate(bands, 1):
        if band.description:
            numbers_by_name[band.description.casefold()] = number

    for name in chosen:
        if isinstance(name, str) and name.casefold() not in numbers_by_name:
            if numbers_by_name:
                advice = f"Its bands are {', '.join(numbers_by_name)}."
            else:
                advice = "Give the bands' numbers."
            if not is_installed():
                advice += f" Names need {GEO_EXTRA}."
            raise DeshadowError(f"The photo has no band named {name!r}. {advice}")
    return tuple(
        numbers_by_name[name.casefold()] if isinstance(name, str) else name for name in chosen
    )
