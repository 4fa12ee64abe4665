"""For a camera that does not look down: the same geometry, in axes in which it does."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ptctr_vio.core.measurements import Quaternion
from ptctr_vio.core.rotations import as_matrix, inverse, product
from ptctr_vio.estimation.geometry import step as geometry
from ptctr_vio.estimation.geometry.msckf import SHARED, Constraint
from ptctr_vio.estimation.geometry.pose import UNAIDED, Guess
from ptctr_vio.estimation.geometry.step import Known, Step
from ptctr_vio.estimation.geometry.triangulation import Plane
from ptctr_vio.estimation.geometry.window import Window

# One sigma of an inverse depth: physical, for a view from the floor to the far wall. Among such
# depths even a small parallax counts.
SCENE = 0.7, 3.0


def measure(axes: Quaternion, views: Window, known: Known, guess: Guess, *rest: Any) -> Step | None:
    """``axes`` turns the world's axes into those. All else is as for `step.measure`."""
    a = as_matrix(axes)
    east, north, up = a.dot([guess.way.real, guess.way.imag, guess.climb]).tolist()
    rotation, of_turn = product(axes, guess.world_from_camera), max(guess.variances[1:])
    variances = guess.variances[0], of_turn, of_turn, of_turn
    guess = Guess(rotation, complex(east, north), up, variances, guess.way_variance)
    known = known._replace(
        offsets=known.offsets @ a.T, ground=Plane(0j, known.ground.level, *SCENE)
    )
    step = geometry.measure(views._replace(rotations=a @ views.rotations), known, guess, *rest)
    if step is None:
        return None
    fit, (information, gradient, growth, row), pose = step.fit, step.constraint, block_diag(a, a)
    each = block_diag(np.eye(SHARED), np.kron(np.eye(views.size), pose))
    return step._replace(
        fit=fit._replace(
            offset=fit.offset @ a,
            world_from_camera=product(inverse(axes), fit.world_from_camera),
            covariance=pose.T @ fit.covariance @ pose,
            prior=UNAIDED,
            withheld=fit.withheld @ a,
        ),
        constraint=Constraint(each.T @ information @ each, gradient @ each, growth, row @ each),
        views=step.views._replace(rotations=a.T @ step.views.rotations),
    )
