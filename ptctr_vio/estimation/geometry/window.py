"""The sliding window: where each tracked landmark lay in each keyframe."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ptctr_vio.core.measurements import Floats, Points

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

    def joined(self, later: "Window") -> "Window":
        """These views and then the later ones, of the later landmarks."""
        if not (self.size and len(self.ids)):
            return later
        at = self.ids[:-1].searchsorted(later.ids)
        seen = self.seen.take(at, 1) & (self.ids[at] == later.ids)
        own = self.points.take(at, 1), seen, self.rotations, self.twists
        return Window._make([later.ids, *map(np.concatenate, zip(own, later[1:], strict=True))])

    def of_landmarks(self, chosen: Mask) -> "Window":
        points, seen = self.points.compress(chosen, 1), self.seen.compress(chosen, 1)
        return Window(self.ids[chosen], points, seen, self.rotations, self.twists)

    def of_views(self, chosen: slice | np.ndarray) -> "Window":
        ids, points, seen, rotations, twists = self
        return Window(ids, points[chosen], seen[chosen], rotations[chosen], twists[chosen])
