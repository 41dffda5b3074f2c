"""Weaken a relighting so that part of the shadow stays, or strengthen it."""

from dataclasses import replace

import numpy as np

from ..model.parameters import Parameters
from ..model.stages import Relighting


def soften(corrected: Relighting, *, strength: float = Parameters.strength) -> Relighting:
    """Change how much of the shadow a relighting removes.

    The scale is raised to the power of ``strength``. At 0.5, a shadow that is two stops deep is
    brightened by one stop.

    Parameters
    ----------
    corrected : Relighting
        The relighting, such as from `correct_colour` or `relight`.
    strength : float
        From 0 to 2. At 0, the shadow stays. At 1, it is removed. Higher values brighten further.

    Returns
    -------
    Relighting
        The new relighting. At a strength of 1, it is the input itself.

    Examples
    --------
    >>> import napari_deshadow as nd
    >>> sample = nd.load_sample("blue_on_concrete")
    >>> result = nd.remove_shadow(sample.image, sample.lit, sample.shadow, method="paper")
    >>> full = nd.relight(result.stages.dense)
    >>> half = nd.soften(full, strength=0.5)
    >>> bool(half.scale.min() > full.scale.min())
    True
    """
    if strength == 1:
        return corrected
    scale = corrected.scale ** np.float32(strength)
    if corrected.offset is None:
        return replace(corrected, scale=scale)
    # The offset changes in proportion to the loss, by (1 - scale^strength) / (1 - scale). Near a
    # scale of 1, that ratio is replaced by its limit, which is the strength.
    loss = 1 - corrected.scale
    ratio = np.divide(1 - scale, loss, out=np.full_like(loss, strength), where=np.abs(loss) > 1e-3)
    return replace(corrected, scale=scale, offset=corrected.offset * ratio)
