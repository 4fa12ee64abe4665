"""What the new view says of all the poses, with the landmarks' own places eliminated.

This is the multi-state constraint of Mourikis and Roumeliotis (ICRA 2007), one view at a time.
With J a landmark's derivatives and H those of everything else, the keyframes predict its new point:

    C = inverse(J_old' J_old)        G = J_new C J_old'
    r = r_new - G r_old              H = H_new - G H_old              S = I + J_new C J_new'

Successive such residuals are independent, so no observation is counted twice.
"""

from typing import NamedTuple

import numpy as np

from ptctr_vio.camera.lens import Optics
from ptctr_vio.core.measurements import Floats, Points
from ptctr_vio.estimation.geometry._msckf import eliminate
from ptctr_vio.estimation.geometry.triangulation import Cloud, Plane
from ptctr_vio.estimation.geometry.window import Window

# The unknowns are the ground's slope east and north and its level; the focal length, both radial
# terms and the readout time; and then each view's offset and turn.
SHARED, POSE = 7, 6


class Constraint(NamedTuple):
    information: Floats  # H' inverse(S) H
    gradient: Floats  # H' inverse(S) r
    growth: float  # The new view's mean depth, in the last one's.
    growth_row: Floats  # Its derivatives.


def linearize(
    views: Window,
    points: Points,
    offsets: Floats,
    cloud: Cloud,
    optics: Optics,
    ground: Plane,
    noise: float,
) -> Constraint:
    """The last of ``views`` is the new one, and has every landmark. ``points`` are corrected."""
    # The level acts as the scale does, or shrinking both would seem to flatten the relief.
    inward = cloud.slopes.sum() / len(cloud.slopes) - cloud.slopes
    misfits = ground.inverse_depths(cloud.slopes) - cloud.inverse_depths
    plane = np.array(
        [inward.real, inward.imag, cloud.inverse_depths / (-1 - ground.level), misfits]
    )
    rows, deepening = eliminate(views, cloud, optics, points, offsets, plane, ground.relief, noise)
    moments = rows.T.dot(rows)

    shrinkage = 1.0 / np.maximum(1.0 + cloud.inverse_depths * offsets[-1, 2], 0.1)
    nearness, count = cloud.inverse_depths * shrinkage, len(shrinkage)
    by_unknowns = (shrinkage**2).dot(deepening)
    by_unknowns[2 - POSE] -= nearness.dot(nearness)
    growth = count / float(nearness.sum())
    return Constraint(moments[:-1, :-1], moments[-1, :-1], growth, -by_unknowns * growth**2 / count)
