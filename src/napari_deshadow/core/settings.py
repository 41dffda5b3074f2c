"""The list of stages, and all that a run is told apart from the photo and its marks."""

from collections.abc import Callable
from dataclasses import dataclass

from .model.parameters import Parameters
from .model.photo import Photo
from .refined.detection.network.features import ImageFeatures, extract_features
from .refined.detection.network.inference import Network
from .refined.illumination.network import LightingNetwork

Reader = Callable[[Photo, Network | None], ImageFeatures | None]


@dataclass(frozen=True)
class Stage:
    """How a stage is named and shown."""

    output: str
    label: str
    parameters: tuple[str, ...] = ()
    """Those that it reads under either method."""
    paper_parameters: tuple[str, ...] = ()


STAGES = (
    Stage("ground", "Reading the ground"),
    Stage("reading", "Looking at the photo"),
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
ORDER = {stage.output: index for index, stage in enumerate(STAGES)}
LAST_STAGE = STAGES[-1].output


@dataclass(frozen=True)
class Settings:
    """The method, its parameters, and the networks that it is to use."""

    method: str
    parameters: Parameters
    network: Network | None = None
    """None if detection is by colour or by the paper's method, or if a mask is given."""
    lighting: LightingNetwork | None = None
    """Without it, the refined method's gain is only the matte times the median step."""
    read: Reader = extract_features
    """Runs the encoders on a working copy, or gives what they have found in it before."""

    @property
    def searches_unaided(self) -> bool:
        """Whether shadows are found where no stroke is."""
        return self.network is not None and not self.parameters.marked_only
