"""Define the parameters that a user can set.

Each field's metadata holds its label, its help text and its range. The widgets and the command
line are built from these.
"""

from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from numbers import Real
from typing import Any

from ..errors import DeshadowError

METHODS = ("refined", "paper")
DEFAULT_METHOD = "refined"
DETECTORS = ("network", "colour")


def _option(default: Any, label: str, help_text: str, low: float = 0, high: float = 1) -> Any:
    """Return a dataclass field for a number or a flag, which may lie from low to high."""
    metadata = {"label": label, "help": help_text, "low": low, "high": high}
    return field(default=default, metadata=metadata)


def _check_value(option: Field[Any], value: Any) -> Any:
    """Return a field's value as the field's own type, or raise if it is not allowed."""
    choices = option.metadata.get("choices")
    if choices:
        if not isinstance(value, str) or value not in choices:
            raise DeshadowError(
                f"There is no {option.name} {value!r}. Choose from {', '.join(choices)}."
            )
        return value
    if value is None and option.default is None:
        return None

    kind: Any = float if option.default is None else type(option.default)
    low = option.metadata["low"]
    high = option.metadata["high"]
    if hasattr(value, "dtype") and not value.shape:
        value = value.item()  # A NumPy scalar becomes a Python number.
    if not isinstance(value, Real) or not low <= float(value) <= high:
        expected = "true or false" if kind is bool else f"a number from {low} to {high}"
        raise DeshadowError(f"{option.name} must be {expected}, not {value!r}.")
    if kind(value) != value:
        expected = "true or false" if kind is bool else "a whole number"
        raise DeshadowError(f"{option.name} must be {expected}, not {value!r}.")
    return kind(value)


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """The parameters of a run. They are given by keyword, and cannot be changed afterwards.

    The first six are h1 to h6 of Gong and Cosker (2016), and their defaults are the values that
    the paper learned. Only ``method="paper"`` reads them. Sizes are in pixels of the working copy,
    which is 640 pixels along its longer side, so they follow the size of the photo.

    Wherever a function takes ``parameters``, a dict of some of these names will do as well.
    `save_preset` and `load_preset` keep a ``Preset(method, parameters)`` in a file.

    Attributes
    ----------
    mask_smoothing : int
        The paper's h1: the width of the Gaussian blur on the detected mask, in pixels. Lower
        values keep thin shadows. From 1 to 41; the default is 14.
    median_size : int
        The paper's h2: the width of the median filter that suppresses texture in the fusion
        image, in pixels. From 1 to 31; the default is 10.
    cluster_radius : float
        The paper's h3: the DBSCAN radius. A sampling line is an outlier if its lit-to-shadow ratio
        lies further than this from the others'. From 0.005 to 1; the default is 0.1124.
    subgroup_bandwidth : float
        The paper's h4: the mean-shift bandwidth that groups similar sampling lines. Small groups
        are dropped. From 0.005 to 0.5; the default is 0.0333.
    gradient_ratio : float
        The paper's h5: a sampling line ends where the gradient is this many times lower than at
        the shadow's edge. Higher values give longer lines. From 1.1 to 50; the default is 8.5195.
    colour_range : float
        The paper's h6: the range sigma of the bilateral filter in the colour correction. Smaller
        differences count as texture. From 0.02 to 1; the default is 0.2228.
    strength : float
        The share of the shadow's depth, in stops, to remove. 0 leaves the shadow, 1 removes it,
        values between soften it, and higher ones brighten it further. From 0 to 2; the default
        is 1.
    warmth : float
        Tints the shadow's area in proportion to the matte, from -1, blue, to 1, amber. It applies
        only if three bands are relit, which are taken as red, green and blue. On other photos it
        is left out, with a note. The default is 0.
    noise_reduction : float or None
        How much to denoise the relit area. 0 leaves the noise, 1 brings it down towards that of
        the lit ground, and 2 below that. The default, None, means 1 for ``method="refined"`` and 0
        for ``method="paper"``.
    marked_only : bool
        Whether to remove only the shadows that a shadow stroke touches. The default is False.
    detector : str
        How ``method="refined"`` finds the shadow: by the ``"network"``, which is the default, or
        by ``"colour"``. The network's encoders are downloaded in the first run that needs them,
        or earlier by `load_network`. Detection by colour needs no download, but both strokes.

    Raises
    ------
    DeshadowError
        If a value has the wrong type or lies outside its range.

    References
    ----------
    H. Gong and D. Cosker, "Interactive Removal and Ground Truth for Difficult Shadow Scenes",
    JOSA A, 2016, section 3.E. arXiv:1608.00762.

    Examples
    --------
    >>> parameters = Parameters(strength=0.5, detector="colour")
    >>> parameters.strength, parameters.median_size
    (0.5, 10)
    >>> parameters.under("paper").noise_reduction
    0.0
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
            value = _check_value(option, getattr(self, option.name))
            object.__setattr__(self, option.name, value)  # The dataclass is frozen.

    def under(self, method: str) -> "Parameters":
        """Return the parameters with the defaults that depend on the method filled in.

        Parameters
        ----------
        method : str
            ``"refined"`` or ``"paper"``.

        Returns
        -------
        Parameters
            The same values, with a number in place of a ``noise_reduction`` of None.
        """
        if self.noise_reduction is not None:
            return self
        return replace(self, noise_reduction=1.0 if method == "refined" else 0.0)


def as_parameters(parameters: Parameters | Mapping[str, Any] | None) -> Parameters:
    """Convert a ``parameters`` argument to `Parameters`.

    Parameters
    ----------
    parameters : Parameters, dict or None
        A dict names only the fields that differ from their defaults. None gives the defaults.

    Raises
    ------
    DeshadowError
        If a name does not exist, or a value is not allowed.
    """
    if isinstance(parameters, Parameters):
        return parameters
    if parameters is None:
        return Parameters()
    if not isinstance(parameters, Mapping):
        raise DeshadowError(
            f"parameters must be Parameters or a dict, not {type(parameters).__name__}."
        )
    names = [option.name for option in fields(Parameters)]
    for name in parameters:
        if name not in names:
            raise DeshadowError(f"There is no parameter {name!r}. Choose from {', '.join(names)}.")
    return Parameters(**parameters)


def check_method(method: str) -> None:
    """Raise a `DeshadowError` if there is no method of this name."""
    if method not in METHODS:
        raise DeshadowError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")


def wants_network(method: str, parameters: Parameters) -> bool:
    """Tell whether these settings ask for the network detector. It may still fail to load."""
    return method == "refined" and parameters.detector == "network"
