"""List the stages, and hold the settings of a run: all its input but the photo and the marks."""

from collections.abc import Callable
from dataclasses import dataclass

from .model.parameters import Parameters
from .model.photo import Photo
from .refined.detection.network.features import ImageFeatures, extract_features
from .refined.detection.network.inference import Network
from .refined.illumination.network import LightingNetwork

FeatureExtractor = Callable[[Photo, Network | None], ImageFeatures | None]
"""A function that takes the place of `extract_features`, for example to use stored features."""


@dataclass(frozen=True)
class Stage:
    """The name of a stage, and what the user interface shows of it."""

    output: str
    """The stage's name, which is that of its output. ``until`` takes it."""
    label: str
    """The text that is shown while it runs."""
    parameters: tuple[str, ...] = ()
    """The names of the parameters that it reads under either method."""
    paper_parameters: tuple[str, ...] = ()
    """The names of those that it reads only under the paper's method."""


# The stages of both methods, in order. Each method leaves some out.
STAGES = (
    Stage("ground", "Reading the ground"),
    Stage("features", "Looking at the photo"),
    Stage("detection", "Detecting the shadow", ("marked_only",), ("mask_smoothing",)),
    Stage("fusion", "Fusing the channels", (), ("median_size",)),
    Stage("candidates", "Sampling the edge", (), ("gradient_ratio",)),
    Stage("lines", "Rejecting outliers", (), ("cluster_radius", "subgroup_bandwidth")),
    Stage("strip", "Unwrapping the penumbra"),
    Stage("aligned_strip", "Aligning the strip"),
    Stage("sparse", "Estimating the scale"),
    Stage("dense", "Spreading the scale"),
    Stage("relit", "Relighting"),
    Stage("corrected", "Correcting the colour", (), ("colour_range",)),
    Stage("final", "Adjusting the result", ("strength", "warmth", "noise_reduction")),
)
ORDER = {stage.output: position for position, stage in enumerate(STAGES)}
LAST_STAGE = STAGES[-1].output


def progress_before(position: int) -> float:
    """Return the fraction of a run that is done when the stage at a position in `STAGES` begins.

    Rendering the full-size result counts as one more stage, at the position ``len(STAGES)``.
    """
    return position / (len(STAGES) + 1)


@dataclass(frozen=True)
class Settings:
    """The method, its parameters, and the networks that it is to use."""

    method: str
    parameters: Parameters
    network: Network | None = None
    """The detector. It is None for detection by colour, the paper's method, or a given mask."""
    lighting: LightingNetwork | None = None
    """Without it, the refined method's log gain is the matte times the median edge ratio."""
    read: FeatureExtractor = extract_features
    """Returns the features of a working copy, by running the encoders or from an earlier pass."""

    @property
    def searches_without_strokes(self) -> bool:
        """Whether the network also looks for shadows that no stroke touches."""
        return self.network is not None and not self.parameters.marked_only
