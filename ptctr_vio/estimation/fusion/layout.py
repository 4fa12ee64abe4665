"""Where each quantity stands in the one state vector. Units are metres, seconds and radians.

A turn is a rotation vector about east, north and up.
"""

from ptctr_vio.estimation.geometry.msckf import POSE

# The motion. DEPTH is the camera's mean height over its landmarks, and the scale of all it sees.
EAST, NORTH, UP, STEP_EAST, STEP_NORTH, STEP_UP, DEPTH = range(7)
POSITION, STEP = slice(0, 3), slice(3, 6)
# What turns `State.camera` into the camera's true attitude.
TURN, HEADING = slice(7, 10), 9

# The attitude source's errors: one that wanders; the heading's lasting ones, constant and by the
# nose's east and north; the camera's mount, about the body's axes; and its clock.
WANDER, HEADING_WANDER = slice(10, 13), 12
COMPASS, COMPASS_EAST, COMPASS_NORTH = range(13, 16)
MOUNT, TIME_OFFSET = slice(16, 19), 19

RANGE_SCALE = 20
BIAS, BIAS_DRIFT = 21, 22  # Of the inertial speed.
ALTIMETER_OFFSET, ALTIMETER_DRIFT, ALTIMETER_SCALE = range(23, 26)
AIRSPEED, WIND_EAST, WIND_NORTH, SIDESLIP, AIRSPEED_SCALE = range(26, 31)
AIR, BEFORE_WIND = slice(26, 29), slice(WIND_EAST)

# A place on the Earth is the position plus ORIGIN, retraced from the anchor.
ORIGIN_EAST, ORIGIN_NORTH, GPS_DATUM = range(31, 34)
GPS_EAST, GPS_NORTH, GPS_UP, GPS_DELAY = range(34, 38)
ORIGIN = slice(31, 33)

# The height above the terrain's datum, less UP; and the terrain's error here, in sigmas.
TERRAIN_DATUM, TERRAIN_ERROR = 38, 39
# The map's error: of the whole, and of the part in view.
MAP_EAST, MAP_NORTH, PATCH_EAST, PATCH_NORTH = range(40, 44)

# From here on are the unknowns of `msckf.linearize`, in its order. They are relative to the
# camera's attitude and to DEPTH, so no picture can teach the filter its heading or its scale.
SLOPE_EAST, SLOPE_NORTH, LEVEL, FOCAL, BARREL, RIM, READOUT = range(44, 51)
SIZE = 51  # After these come each keyframe's offset from the camera, in depths, and its turn.
CAMERA = [TIME_OFFSET, FOCAL, BARREL, RIM, READOUT]
VISUAL, KEYFRAMES = slice(SLOPE_EAST, None), slice(SIZE, None)


def keyframe(number: int) -> range:
    return range(SIZE + POSE * number, SIZE + POSE * (number + 1))
