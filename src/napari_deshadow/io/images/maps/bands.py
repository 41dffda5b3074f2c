"""Tell from a band's description, unit and role whether it is reflected light."""

import re
from collections.abc import Sequence

from ....core.errors import DeshadowError
from .gdal import GEO_EXTRA, is_installed
from .info import NUMBER, BandInfo

LIGHT_WORDS = re.compile(r"red|green|blue|nir|swir|pan|coastal|yellow|reflectance|rededge")
NON_LIGHT_WORDS = re.compile(
    r"thermal|tirs?|lwir|mwir|temp|temperature|lst|st|bt|emissivity"
    r"|n?dsm|dem|dtm|chm|elevation|height|altitude|slope|aspect|hillshade"
    r"|b?qa|quality|flags?|f?mask|udm|scl|cloud|class|classification|confidence|count"
    r"|g?nd[a-z]{2}|evi|savi|index|aot|wvp|zenith|azimuth|angle|alpha"
)
NON_LIGHT_UNITS = re.compile(
    r"k|kelvin|°?\s?[cf]|deg\w*( ?[cf])?|celsius|c?m|met(re|er)s?|ft|feet|foot"
)
NON_LIGHT_ROLES = ("alpha", "mwir", "lwir", "tir", "sar_")
THERMAL_FROM = 3.0  # micrometres; from here on, the ground emits more than it reflects


def is_light(band: BandInfo) -> bool:
    """Whether a band may be reflected light, for all that the file says."""
    wavelength = NUMBER.match(band.tags.get("IMAGERY", {}).get("CENTRAL_WAVELENGTH_UM", ""))
    if band.role.startswith(NON_LIGHT_ROLES) or (
        wavelength and float(wavelength[0]) > THERMAL_FROM
    ):
        return False
    words = re.findall(r"[a-z]+", band.description.lower())
    if "thermal" not in words and any(map(LIGHT_WORDS.fullmatch, words)):
        return True
    other_unit = NON_LIGHT_UNITS.fullmatch(band.unit.strip().lower())
    return not (other_unit or any(map(NON_LIGHT_WORDS.fullmatch, words)))


def band_numbers(named: Sequence[int | str], bands: Sequence[BandInfo]) -> tuple[int, ...]:
    """Turn the names among some bands into their numbers, which count from 1.

    A name is a band's description, or else its colour interpretation, in any letter case.
    """
    known = {band.role: at for at, band in enumerate(bands, 1) if band.role != "undefined"}
    known |= {it.description.casefold(): at for at, it in enumerate(bands, 1) if it.description}
    for name in named:
        if isinstance(name, str) and name.casefold() not in known:
            choice = f"Its bands are {', '.join(known)}." if known else "Give the bands' numbers."
            extra = "" if is_installed() else f" Names need {GEO_EXTRA}."
            raise DeshadowError(f"The photo has no band named {name!r}. {choice}{extra}")
    return tuple(known[name.casefold()] if isinstance(name, str) else name for name in named)
