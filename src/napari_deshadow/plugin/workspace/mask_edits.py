"""Keep what the user paints on the mask apart from the detected mask.

Each run detects the shadow anew, and replaces the data of the mask's layer. The edits are therefore
found by comparing the layer with the mask that was last put into it, and laid over each new mask.
"""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from ...core.numerics.morphology import dilate
from ...core.numerics.resampling import resize_mask
from ...core.types import Array

# An edit also fixes the mask within this many pixels around it, where the mask already agrees with
# it. Otherwise a slight shift of the detected edge would leave a sliver beside the edit.
EDIT_MARGIN = 3


class MaskEdits:
    """What the user has painted into, or erased from, the mask of one frame."""

    def __init__(self, values: Array | None = None) -> None:
        self.values = values
        """(H, W) int8: 1 where painted, -1 where erased, and 0 elsewhere; or None with no edits.
        The array is replaced and never changed in place, so it can be compared by identity."""
        self._last_mask: Array | None = None
        """(H, W) bool: the layer's content when last seen. None if the layer shows no mask of
        this frame."""

    def update_from_layer(self, data: Any) -> None:
        """Add what has changed in the layer's data to the edits. With None, drop all edits."""
        if self._last_mask is None:
            return
        if data is None or data.size != self._last_mask.size:
            self.values = None
            self._last_mask = None
            return
        mask = np.asarray(data).reshape(self._last_mask.shape) != 0
        changed = mask != self._last_mask
        if not changed.any():
            return
        added = dilate(changed & mask, EDIT_MARGIN) & mask
        removed = dilate(changed & ~mask, EDIT_MARGIN) & ~mask
        signs = 2 * mask.view(np.int8) - 1
        earlier = np.int8(0) if self.values is None else self.values
        self.values = np.where(added | removed, signs, earlier).astype(np.int8)
        self._last_mask = mask

    def make_reader(self, data: Any) -> Callable[[], Array | None]:
        """Return a function by which a worker reads the edits while ``data`` is being painted."""
        # The worker updates a copy, so it never changes what the GUI thread uses.
        edits = copy(self)

        def read_edits() -> Array | None:
            edits.update_from_layer(data)
            return edits.values

        return read_edits

    def apply_to(self, mask: Array) -> Array:
        """Return a new (H, W) mask with the edits, as uint8. The layer must then be given it."""
        self._last_mask = mask != 0
        if self.values is not None:
            added = resize_mask(self.values == 1, mask.shape)
            removed = resize_mask(self.values == -1, mask.shape)
            if self.values.shape != mask.shape:
                self.values = added.view(np.int8) - removed.view(np.int8)
            self._last_mask = (self._last_mask | added) & ~removed
        return self._last_mask.astype(np.uint8)

    def swap(self, values: Array | None, data: Any) -> Array | None:
        """Replace the edits, and return the old ones. ``data`` is what the layer holds now."""
        if self._last_mask is not None and data is not None:
            self._last_mask = np.asarray(data).reshape(self._last_mask.shape) != 0
        old_values = self.values
        self.values = values
        return old_values

    def detach(self) -> None:
        """Stop comparing with the layer, which no longer shows this mask. The edits stay."""
        self._last_mask = None
