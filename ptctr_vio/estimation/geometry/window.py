"""The sliding window: where each tracked landmark lay in each keyframe."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptctr_vio.camera.lens import Optics
from ptctr_vio.core.measurements import Floats, Points
from ptctr_vio.estimation.geometry._triangulation import without_shutter

Mask = NDArray[np.bool_]


class Window(NamedTuple):
    """K views, oldest first, of N landmarks. The views' positions are in the filter's state."""

    ids: NDArray[np.int64] = np.empty(0, np.int64)  # Sorted.
    points: Points = np.empty((0, 0), complex)  # (K, N), on the plane z = 1 as calibrated.
    seen: Mask = np.empty((0, 0), bool)  # (K, N)
    rotations: Floats = np.empty((0, 3, 3))  # world_from_camera
    # The camera's velocity in depths a second, and its turn rate, in its own axes.
    twists: Floats = np.empty((0, 6))

    @property
    def size(self) -> int:
        return len(self.rotations)

    @property
    def is_shared(self) -> Mask:
        """The landmarks that a view before the last has too."""
        return np.count_nonzero(self.seen[:-1], axis=0) > 0

    def joined(self, later: "Window") -> "Window":
        """These views and then the later ones, of the later landmarks."""
        if not (self.size and len(self.ids)):
            return later
        at = self.ids.searchsorted(later.ids).clip(max=len(self.ids) - 1)
        seen = self.seen.take(at, 1) & (self.ids[at] == later.ids)
        own = self.points.take(at, 1), seen, self.rotations, self.twists
        return Window._make([later.ids, *map(np.concatenate, zip(own, later[1:], strict=True))])

    def of_landmarks(self, chosen: Mask) -> "Window":
        columns = (each.compress(chosen, -1) for each in self[:3])
        return Window._make([*columns, self.rotations, self.twists])

    def of_views(self, chosen: slice | list[int]) -> "Window":
        return Window._make([self.ids, *(each[chosen] for each in self[1:])])

    def corrected(self, optics: Optics) -> Points:
        """The points as an ideal camera with a global shutter would have them."""
        points = self.points * optics.gain(self.points)
        without_shutter(points, self.rotations, self.twists, optics.readout_s * optics.rows)
        return points
