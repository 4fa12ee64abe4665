"""Where each quantity stands in the one state vector. Units are metres, seconds and radians.

A turn is a rotation vector about east, north and up. A pair is east and then north.
"""

from ptctr_vio.estimation.geometry.msckf import POSE

# The motion. STEP is the way since the last frame, and VIEW is the way back to the last picture.
EAST, NORTH, UP, STEP_EAST, STEP_NORTH, STEP_UP = range(6)
VELOCITY_EAST, VELOCITY_NORTH, CLIMB, VIEW_EAST, VIEW_NORTH, VIEW_UP = range(6, 12)
POSITION, STEP, VELOCITY, VIEW = (slice(first, first + 3) for first in range(0, 12, 3))
PUSH_EAST, PUSH_NORTH, DRAG = range(12, 15)  # Of a multicopter.
KINEMATICS, MOTION = slice(0, 12), slice(0, 15)
ATTITUDE, BODY_HEADING = slice(15, 18), 17  # What turns `State.body` into the true attitude.

# The attitude source's errors: one that wanders; the heading's lasting ones, constant and by the
# nose's east and north; the camera's mount, about the body's axes; and its clock.
WANDER, HEADING_WANDER = slice(18, 21), 20
COMPASS, COMPASS_EAST, COMPASS_NORTH = range(21, 24)
MOUNT, TIME_OFFSET = slice(24, 27), 27

RANGE_SCALE = 28
BIAS, BIAS_DRIFT = 29, 30  # Of the inertial speed.
ALTIMETER_OFFSET, ALTIMETER_DRIFT, ALTIMETER_SCALE = range(31, 34)
WIND_EAST, WIND_NORTH, SIDESLIP, AIRSPEED_SCALE = range(34, 38)
WIND = slice(34, 36)

# A place on the Earth is the position plus ORIGIN, retraced from the anchor.
ORIGIN_EAST, ORIGIN_NORTH, GPS_DATUM = range(38, 41)
GPS_EAST, GPS_NORTH, GPS_UP, GPS_DELAY = range(41, 45)
ORIGIN = slice(38, 40)

# The height above the terrain's datum, less UP; and the terrain's error here, in sigmas.
TERRAIN_DATUM, TERRAIN_ERROR = 45, 46
# The map's error: of the whole, and of the part in view.
MAP_EAST, MAP_NORTH, PATCH_EAST, PATCH_NORTH = range(47, 51)

# The raw IMU's errors: the gyro's bias and scale, the accelerometer's, and the part's turn within
# the body. Then the camera's place from the part, less the stated one.
INERTIAL, PART = slice(51, 69), slice(51, 66)
GYRO_BIAS, FORCE_BIAS, LEVER = slice(51, 54), slice(57, 60), slice(66, 69)

FLOW_EAST, FLOW_NORTH = 69, 70  # The velocity of the ground in view.

# The camera at the last picture: its mean height over its landmarks, which is the scale of all that
# it sees, and what turns `Camera.rotation` into its true attitude.
DEPTH, TURN, HEADING = 71, slice(72, 75), 74

# From here on are the unknowns of `msckf.linearize`, in its order. They are relative to the
# camera's attitude and to DEPTH, so no picture can teach the filter its heading or its scale.
SLOPE_EAST, SLOPE_NORTH, LEVEL, FOCAL, BARREL, RIM, READOUT = range(75, 82)
SIZE = 82  # After these come each keyframe's offset from the camera, in depths, and its turn.
CALIBRATION = [TIME_OFFSET, FOCAL, BARREL, RIM, READOUT]
VISUAL, KEYFRAMES = slice(SLOPE_EAST, None), slice(SIZE, None)


def keyframe(number: int) -> range:
    return range(SIZE + POSE * number, SIZE + POSE * (number + 1))
