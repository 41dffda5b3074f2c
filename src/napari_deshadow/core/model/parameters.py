"""Everything a user can set, with the label, help and range that every interface shows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

from ..errors import DeshadowError

METHODS = ("refined", "paper")
DEFAULT_METHOD = "refined"
DETECTORS = ("network", "colour")


def _option(default: Any, label: str, help_text: str, low: float = 0, high: float = 1) -> Any:
    about = {"label": label, "help": help_text, "low": low, "high": high}
    return field(default=default, metadata=about)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The settings of a run. Sizes are in pixels of a photo 640 wide, and follow the photo.

    The first six are h1 to h6 of Gong and Cosker (2016), at the values that they learned.
    Only ``method="paper"`` reads them.
    """

    mask_smoothing: int = _option(
        14, "Mask smoothing", "Width of the blur on the mask. Lower keeps thin shadows.", 1, 41
    )
    median_size: int = _option(
        10, "Texture suppression", "Width of the median filter on the fusion image.", 1, 31
    )
    cluster_radius: float = _option(
        0.1124,
        "Outlier tolerance",
        "How far a line's lit-to-shadow ratio may lie from the others' (DBSCAN radius).",
        0.005,
        1.0,
    )
    subgroup_bandwidth: float = _option(
        0.0333,
        "Subgroup width",
        "Width of the groups of similar lines; small groups are dropped (mean-shift bandwidth).",
        0.005,
        0.5,
    )
    gradient_ratio: float = _option(
        8.5195,
        "Line reach",
        "A line ends where the slope is this many times lower than at the edge. Higher is longer.",
        1.1,
        50.0,
    )
    colour_range: float = _option(
        0.2228,
        "Detail range",
        "Differences under this share of white count as texture in the colour correction.",
        0.02,
        1.0,
    )
    strength: float = _option(
        1.0,
        "Strength",
        "1 removes the shadow, 0 leaves it, values between soften it, and more goes further.",
        high=2.0,
    )
    warmth: float = _option(
        0.0, "Warmth", "Tints the shadow's area: above 0 towards amber, below towards blue.", -1.0
    )
    noise_reduction: float | None = _option(
        None,
        "Noise reduction",
        "In the shadow: 0 leaves the noise, 1 brings it down towards the lit ground's, 2 further.",
        high=2.0,
    )
    """None leaves it to the method: 1 for ``"refined"``, and 0 for ``"paper"``."""
    marked_only: bool = _option(
        False, "Only marked shadows", "Leave every shadow that no shadow stroke touches."
    )
    detector: str = field(
        default=DETECTORS[0],
        metadata={
            "label": "Detector",
            "help": "How the refined method finds the shadow: by a small network, or by colour.",
            "choices": DETECTORS,
        },
    )

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            if choices := option.metadata.get("choices"):
                if not isinstance(value, str) or value not in choices:
                    raise DeshadowError(
                        f"There is no {option.name} {value!r}. Choose from {', '.join(choices)}."
                    )
                continue
            if value is None and option.default is None:
                continue
            kind: Any = float if option.default is None else type(option.default)
            low, high = option.metadata["low"], option.metadata["high"]
            value = value.item() if hasattr(value, "dtype") and not value.shape else value
            if not isinstance(value, Real) or not low <= float(value) <= high:
                wanted = "true or false" if kind is bool else f"a number from {low} to {high}"
                raise DeshadowError(f"{option.name} must be {wanted}, not {value!r}.")
            if kind(value) != value:
                wanted = "true or false" if kind is bool else "a whole number"
                raise DeshadowError(f"{option.name} must be {wanted}, not {value!r}.")
            object.__setattr__(self, option.name, kind(value))

    def under(self, method: str) -> "Parameters":
        """These, with whatever is left to the method filled in."""
        if self.noise_reduction is not None:
            return self
        return replace(self, noise_reduction=float(method == "refined"))


def as_parameters(given: Parameters | Mapping[str, Any] | None) -> Parameters:
    """Accept parameters as an object, as a mapping of some of their names, or not at all."""
    if isinstance(given, Parameters):
        return given
    if given is None:
        return Parameters()
    if not isinstance(given, Mapping):
        raise DeshadowError(f"parameters must be Parameters or a dict, not {type(given).__name__}.")
    names = [option.name for option in fields(Parameters)]
    for name in given:
        if name not in names:
            raise DeshadowError(f"There is no parameter {name!r}. Choose from {', '.join(names)}.")
    return Parameters(**given)


def check_method(method: str) -> None:
    """Refuse a method that does not exist."""
    if method not in METHODS:
        raise DeshadowError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")


def wants_network(method: str, parameters: Parameters) -> bool:
    """Whether a run with these settings detects by the network, if that can be had."""
    return method == "refined" and parameters.detector == "network"
