"""What is flown in closed loop. Run as a module, with CHECKOUT NAME SEED, it flies one."""

import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from benchmarks.autopilots.lockstep import Camera
from benchmarks.autopilots.pilot import CLOUD_S, FIRST_LEG, FOLDER, HOVER, Pilot
from benchmarks.autopilots.real_time import RealTime
from benchmarks.autopilots.station import HOME, Item
from ptctr_vio.simulation import own_map, rendering
from ptctr_vio.simulation.scenario import scenario_from
from ptctr_vio.simulation.texture import Texture
from ptctr_vio.simulation.world import World

# All that docs/onboard.md names, where it is not the default already.
ADVISED = {"SERIAL1_BAUD": 921, "GPS2_TYPE": 14, "GPS2_DELAY_MS": 100, "EK3_GPS_CHECK": 17}
ADVISED_PX4 = {"MAV_USEHILGPS": 1, "SENS_GPS_MASK": 0, "EKF2_GPS_CHECK": 2035}
ADVISED_PX4 |= {"SENS_GPS_PRIME": -1, "EKF2_GPS_CTRL": 5, "EKF2_HGT_REF": 0}
RANGE_FINDER = {"RNGFND1_TYPE": 100, "RNGFND1_MAX_CM": 32_000, "SIM_SONAR_RND": 0.1}
ALT_HOLD, COPTER_AUTO, GUIDED, PLANE_AUTO, PX4_MISSION = 2, 3, 4, 10, (4, 4)

HOVER_S, LIES_S = 120.0, 70.0
BEFORE_CORNER_S = 22.0  # Into the second leg, so that the cloud hides its corner.
TEXEL_M = 0.25  # The made-up ground repeats after 2,048 of them, which is beyond the route.
COPTER = {"base": "copter", "gimbal": {"kinds": ["none"]}, "effects": {"exposure_s": [0, 0]}}
COPTER["camera"] = {"rate_hz": 10, "size_px": [480, 360], "focal_px": 340}

RIVER_ROUTE, RIVER_M, RIVER_MPS = (100, 100 + 100j, RIVER_AT := 220 + 100j), 60.0, 1.5
PLANE_M, WITH_GPS_S, WITHOUT_GPS_S = 150.0, 200.0, 600.0
CIRCUIT = 700 + 400j, 700 - 400j, -200 - 400j, -200 + 400j
TOUR = 1200 + 500j, 1200 - 1500j, -1500 - 1500j, -1500 + 1500j, 1500 + 1500j, 1500 - 1000j
TOUR += -1000 - 1000j, -1000 + 1000j
PLANE = {
    "base": "mapped",
    "origin_deg": HOME,
    "duration_s": 3600,
    "motion": {"waypoints": [{"east_m": p.real, "north_m": p.imag, "up_m": PLANE_M} for p in TOUR]},
    "camera": {"rate_hz": 5},
    "terrain": {"hills_m": 0},
    "map": {"pixel_m": 4, "error_m": 3},
}


def copter_camera(seed: int, has_trees: bool = True, is_blind: bool = False) -> Camera:
    """A simulator's range finder knows of no trees. Odd seeds are blind below 1.5 m."""
    world = World(scenario_from(COPTER | ({} if has_trees else {"terrain": {"things_m": 0}})), seed)
    return Camera(world, Texture.made_up(world.rng("world"), TEXEL_M), 1.5 * (is_blind or seed % 2))


def ground_file(seed: int) -> Path:
    return FOLDER / f"ground-{seed}.db"


def mission(pilot: Pilot, has_range: bool = False, is_alone: bool = False) -> None:
    parameters = ({} if is_alone else ADVISED) | (RANGE_FINDER if has_range else {})
    with pilot.flying("copter", parameters) as loop:
        if has_range:
            loop.start_nodes(copter_camera(pilot.seed, has_trees=False), {})
        elif not is_alone:
            ground_file(pilot.seed).unlink(missing_ok=True)
            loop.start_nodes(copter_camera(pilot.seed), {"save_ground": ground_file(pilot.seed)})
        pilot.load_mission(HOVER_S)
        pilot.take_off(GUIDED)
        pilot.end_gps()
        pilot.reach(FIRST_LEG + 1)
        loop.wait(BEFORE_CORNER_S)
        pilot.cross_cloud()
        pilot.land()


def px4(pilot: Pilot, is_alone: bool = False) -> None:
    with pilot.flying("px4", {} if is_alone else ADVISED_PX4) as loop:
        if not is_alone:
            loop.start_nodes(copter_camera(pilot.seed, has_trees=False), {})
        pilot.load_mission(HOVER_S)
        loop.wait(20.0)
        pilot.take_off(*PX4_MISSION)
        pilot.end_gps()
        pilot.land()


def gap(pilot: Pilot) -> None:
    """The nodes start a minute before GPS has a lock. In flight our fixes stop for 25 s."""
    with pilot.flying("copter", ADVISED | {"SIM_GPS_LOCKTIME": 65}) as loop:
        loop.start_nodes(copter_camera(pilot.seed), {"uncertainty_limit": 100.0})
        pilot.load_mission(0.0)
        pilot.take_off(GUIDED)
        pilot.end_gps()
        pilot.reach(FIRST_LEG + 2)
        loop.wait(5.0)
        loop.is_cut = True
        loop.wait(25.0)
        loop.is_cut = False
        pilot.mark("fixes again")
        pilot.mark("taken back", loop.until(lambda: loop.aircraft.navigates, 60.0))
        loop.wait(2.0)
        loop.aircraft.set_mode(COPTER_AUTO)  # This ends the failsafe's landing.
        pilot.land()


def spoofed(
    pilot: Pilot, jump_m: float = 0.0, drag_mps: float = 0.0, knows_ground: bool = False
) -> None:
    """From the second leg on. Then GPS is honest again. `mission` has saved the ground."""
    with pilot.flying("copter", ADVISED) as loop:
        known = {"known_ground": ground_file(pilot.seed)} if knows_ground else {}
        loop.start_nodes(copter_camera(pilot.seed), known, handover=True)
        pilot.load_mission(0.0)
        pilot.take_off(GUIDED)
        pilot.reach(FIRST_LEG + 1)
        pilot.mark("lies")
        began_s, direction = loop.aircraft.truth.time_s, 1j ** (1.3 * pilot.seed)
        while (lied_s := loop.aircraft.truth.time_s - began_s) < LIES_S:
            loop.aircraft.spoof(direction * (jump_m + drag_mps * lied_s))
            loop.wait(0.15)
        loop.aircraft.spoof(0j)
        pilot.mark("honest")
        pilot.reach(HOVER)


def river(pilot: Pilot) -> None:
    """A hover of a minute over foam that drifts north, with a healthy GPS."""
    with pilot.flying("copter", ADVISED) as loop:
        world = World(scenario_from(COPTER | {"terrain": {"things_m": 0}}), pilot.seed)
        still = Texture.made_up(world.rng("world"), TEXEL_M)

        def cells(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            is_water = np.abs(points[..., 0] - RIVER_AT.real) < RIVER_M / 2
            drifted_m = RIVER_MPS * loop.aircraft.truth.time_s * is_water
            return points[..., 0] / TEXEL_M, (points[..., 1] - drifted_m) / TEXEL_M

        loop.start_nodes(Camera(world, still._replace(cells=cells), 0.0), {}, handover=True)
        pilot.load_mission(60.0, route=RIVER_ROUTE)
        pilot.take_off(GUIDED)
        pilot.mark("lies")
        pilot.reach(FIRST_LEG + len(RIVER_ROUTE) + 1)
        pilot.mark("honest")


def first_flight(pilot: Pilot) -> None:
    """The steps of docs/onboard.md on `fly`, without ROS and in real time.

    In the first trial GPS lies, which shows whose position is flown. In the second, `fly` dies.
    """
    with pilot.flying(
        "copter", ADVISED | {"RC7_OPTION": 0, "RC_OVERRIDE_TIME": -1}, RealTime
    ) as loop:
        it = loop.aircraft

        def switch(pulse_us: int) -> None:
            it.mav.rc_channels_override_send(1, 1, *[0] * 6, pulse_us, 0)

        switch(1000)
        fly = loop.start_fly(copter_camera(pilot.seed), trial_channel=7)
        pilot.load_mission(20.0)
        while missing := fly.failing():
            if it.truth.time_s > 120.0:
                raise TimeoutError(f"its page does not get ready: {missing}")
            loop.wait(2.0)
        pilot.take_off(GUIDED)
        pilot.reach(FIRST_LEG + 1)
        pilot.mark("without GPS")
        for pulse_us, lie_m, seconds in (
            *((2000, 0.0, 10.0), (2000, 100.0, 30.0), (2000, 0.0, 10.0)),
            *((1000, 0.0, 20.0), (2000, 0.0, 20.0)),
        ):
            switch(pulse_us)
            it.spoof(lie_m)
            loop.wait(seconds)
        loop.kill("autopilot")
        pilot.mark("killed")
        pilot.land()


def orphaned(pilot: Pilot) -> None:
    """On a signed link. Our node is killed while it has taken over, just as GPS is honest again."""
    with pilot.flying("copter", ADVISED) as loop:
        (file := loop.rig.folder / "key").write_text((key := os.urandom(32)).hex())
        loop.aircraft.mav.setup_signing_send(1, 1, key, 0)
        loop.start_nodes(copter_camera(pilot.seed), {}, handover=True, signing_key_file=file)
        pilot.load_mission(0.0)
        pilot.take_off(GUIDED)
        pilot.reach(FIRST_LEG + 1)
        pilot.mark("lies")
        loop.aircraft.spoof(200.0)
        loop.wait(20.0)
        loop.aircraft.spoof(0j)
        pilot.mark("honest")
        loop.kill("autopilot")
        pilot.land()


def unaided(pilot: Pilot, is_placed: bool = False) -> None:
    """No GPS from power-on, over the ground that `mission` has saved.

    Unless the start is stated, the pilot climbs until the ground is recognised.
    """
    known = {"known_ground": ground_file(pilot.seed)}
    parameters = ADVISED | {"SIM_GPS_DISABLE": 1}
    if is_placed:
        known |= {"initial_fix": list(HOME), "initial_fix_error": 2.0}
        parameters |= {"GPS1_TYPE": 0}
    with pilot.flying("copter", parameters | ({"GPS_PRIMARY": 1} if is_placed else {})) as loop:
        it = loop.aircraft
        loop.start_nodes(copter_camera(pilot.seed, is_blind=is_placed), known)
        pilot.mark("without GPS")
        pilot.load_mission(0.0, mavlink.MAV_CMD_NAV_LAND)

        def has_climbed() -> bool:
            is_high = it.truth.position[2] > pilot.height_m
            it.mav.rc_channels_override_send(1, 1, 0, 0, 1500 if is_high else 1900, 0, 0, 0, 0, 0)
            return is_high and it.navigates

        if is_placed:
            pilot.take_off(GUIDED)
        else:
            pilot.arm(ALT_HOLD)
            pilot.mark("placed", loop.until(has_climbed, 120.0))
            it.set_mode(COPTER_AUTO)
        pilot.land()


def plane(pilot: Pilot, has_map: bool = False, is_alone: bool = False) -> None:
    parameters = ({} if is_alone else ADVISED) | RANGE_FINDER | {"SIM_WIND_SPD": 6}
    with pilot.flying("plane", parameters | {"ROLL_LIMIT_DEG": 35, "FLTMODE_CH": 0}) as loop:
        if not is_alone:
            world, rasters = World(scenario_from(PLANE), pilot.seed), {}
            if has_map:
                own_map.write_own_map(world.scenario, pilot.seed, loop.rig.folder)
                rasters = {name: loop.rig.folder / file for name, file in own_map.FILES.items()}
            built = world.as_built(rendering.as_rendered(world.scenario.camera))
            loop.start_nodes(Camera(world, world.texture(built.focal_px), 5.0), rasters)
        waypoints = (Item(mavlink.MAV_CMD_NAV_WAYPOINT, each, PLANE_M) for each in CIRCUIT + TOUR)
        loop.aircraft.upload([Item(mavlink.MAV_CMD_NAV_TAKEOFF, 0j, 40.0, (15, 0)), *waypoints])
        pilot.arm(PLANE_AUTO)
        loop.wait(WITH_GPS_S)
        pilot.end_gps()
        loop.wait(WITHOUT_GPS_S / 2.0)
        pilot.cross_cloud()
        loop.wait(WITHOUT_GPS_S / 2.0 - CLOUD_S)


SORTIES: dict[str, Callable[[Pilot], None]] = {
    "barometer": mission,
    "range": partial(mission, has_range=True),
    "alone": partial(mission, is_alone=True),
    "px4": px4,
    "px4_alone": partial(px4, is_alone=True),
    "gap": gap,
    "jump": partial(spoofed, jump_m=200.0),
    "drag": partial(spoofed, drag_mps=2.0),
    "drag_known": partial(spoofed, drag_mps=2.0, knows_ground=True),
    "river": river,
    "orphaned": orphaned,
    "first_flight": first_flight,
    "unaided": unaided,
    "unaided_placed": partial(unaided, is_placed=True),
    "plane": plane,
    "plane_mapped": partial(plane, has_map=True),
    "plane_alone": partial(plane, is_alone=True),
}

if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    SORTIES[sys.argv[2]](Pilot(Path(sys.argv[1]).resolve(), sys.argv[2], int(sys.argv[3])))
