"""The matcher alone, on pictures cut from made-up maps."""

import cv2
import numpy as np
import pytest
from flying import query_of
from scipy.spatial.transform import Rotation

from ptctr_vio.configuration.settings import EstimatorSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.places.map_pose import MapFix, Odometry, Pose, PoseSigmas
from ptctr_vio.places.maps.matcher import MapMatcher
from ptctr_vio.places.maps.resection import shifts_by_pose
from ptctr_vio.places.query import Miss, View
from ptctr_vio.simulation.draping import Sheet
from ptctr_vio.simulation.texture import mottled

ORIGIN, SIDE, DEPTH_M, FOCAL_PX = Fix(47.0, 8.0), 768, 80.0, 200.0
MIDDLE_PX, DOWN = 159.5 + 119.5j, np.diag([1.0, -1.0, -1.0])
BORDER = (
    np.array([-1 - 1j, -1j, 1 - 1j, 1, 1 + 1j, 1j, -1 + 1j, -1]).view(float) * ([0.8, 0.6] * 8)
).view(complex)


def ground(seed, side=SIDE):
    return (
        (128 + 35 * mottled(np.random.default_rng(seed), 1.2, side)).clip(1, 255).astype(np.uint8)
    )


def matcher_of(grey, folder):
    Sheet(ORIGIN, complex(-SIDE / 2, SIDE / 2), 1.0, grey.shape).write(folder / "map.tif", grey)
    return MapMatcher(EstimatorSettings(map=str(folder / "map.tif")))


def photo(grey, position, rotation):
    u, v = (np.indices((240, 320))[::-1] - [[[MIDDLE_PX.real]], [[MIDDLE_PX.imag]]]) / FOCAL_PX
    east, north, up = np.tensordot(rotation, [u, v, np.ones_like(u)], 1)
    reach = DEPTH_M / np.maximum(-up, 0.05)
    cells = (position.real + east * reach, -position.imag - north * reach)
    return cv2.remap(grey, *(np.float32(each + SIDE / 2 - 0.5) for each in cells), cv2.INTER_LINEAR)


def queries(grey, off_m=0j, sigma_m=20.0, turn=0.0, scale=1.0, ahead_deg=0.0, count=5):
    """Of a flight to the east, whose filter is wrong by these. Each with its true pose."""
    truly = Rotation.from_euler("y", -ahead_deg, degrees=True).as_matrix() @ DOWN
    twist = Rotation.from_rotvec([0, 0, turn]).as_matrix()
    for step in range(count):
        position, stamp = complex(30.0 * step - 150.0, 40.0), (1 + 2 * step) * m.SECOND
        fix = ORIGIN.moved(position + off_m, 0.0) if np.isfinite(sigma_m) else None
        view = View(
            m.Image(stamp, photo(grey, position, truly)), lambda p: FOCAL_PX * p + MIDDLE_PX, BORDER
        )
        query = query_of(
            stamp,
            map_pose=Pose(fix, np.nan, DEPTH_M * scale, twist @ truly, 1.0, 0.0),
            map_prior=PoseSigmas(
                sigma_m, 0.02 + abs(np.log(scale)) / 2, 0.01, 0.02 + abs(turn) / 2
            ),
            landmarks=np.array([[0.0, 0.0, np.nan]]),
            odometry=Odometry(position / DEPTH_M * np.exp(1j * turn)),
            view=view,
        )
        yield query, position, truly


def answers(matcher, *flight, **wrong):
    return ((matcher.answer(query).map_fix, *truth) for query, *truth in queries(*flight, **wrong))


@pytest.mark.parametrize(
    "wrong",
    [
        {"off_m": 30 - 25j},
        {"turn": 0.2, "scale": 1.25},
        {"ahead_deg": 55.0, "off_m": 10j},
        {"sigma_m": np.inf, "scale": 0.8},
    ],
    ids=["misplaced", "turned and scaled", "tilted", "cold"],
)
def test_it_finds_the_true_pose(tmp_path, wrong):
    *_, (fix, position, rotation) = answers(matcher_of(ground(0), tmp_path), ground(0), **wrong)
    assert abs(ORIGIN.step_to(fix.pose.fix, 0.0) - position) < 1.5
    assert fix.pose.depth_m == pytest.approx(DEPTH_M, rel=0.015)
    np.testing.assert_allclose(fix.pose.world_from_camera, rotation, atol=0.015)


def test_a_thermal_cameras_inverted_picture_matches(tmp_path):
    *_, (fix, position, _) = answers(matcher_of(ground(0), tmp_path), 255 - ground(0), 12j)
    assert abs(ORIGIN.step_to(fix.pose.fix, 0.0) - position) < 1.0


def test_pictures_too_faint_alone_win_together(tmp_path):
    changed = np.uint8(0.23 * ground(0) + 0.77 * ground(1))
    found = [fix for fix, *_ in answers(matcher_of(changed, tmp_path), ground(0), count=11)]
    assert not isinstance(found[0], MapFix)
    assert any(isinstance(each, MapFix) for each in found)


@pytest.mark.parametrize("kind", ["another place", "orchard", "furrows", "twins"])
def test_ground_that_says_nothing_of_the_place_gives_no_fix(tmp_path, kind):
    seen = {
        "orchard": np.tile(ground(0, 16), (48, 48)),
        "furrows": np.tile(ground(0, 12)[:1], (SIDE, 64)),
        "twins": np.tile(ground(0, 256), (3, 3)),
    }.get(kind, ground(0))
    matcher = matcher_of(ground(1) if kind == "another place" else seen, tmp_path)
    found = [fix for fix, *_ in answers(matcher, seen, sigma_m=np.inf if kind == "twins" else 20.0)]
    assert all(isinstance(each, Miss) for each in found)
    assert kind != "twins" or found[-1] is Miss.AMBIGUOUS


def test_a_twin_far_from_the_filters_place_spoils_nothing(tmp_path):
    twins = np.tile(ground(0, 256), (3, 3))
    *_, (fix, position, _) = answers(matcher_of(twins, tmp_path), twins, 20j, count=7)
    assert abs(ORIGIN.step_to(fix.pose.fix, 0.0) - position) < 1.0


def test_a_twin_does_not_win_because_the_true_place_has_left_the_map(tmp_path):
    twins = np.tile(ground(0, 384), (2, 2))
    twins[384:] = ground(1)[384:]
    with_hole = twins.copy()
    with_hole[:, 300:384] = 0
    found = [fix for fix, *_ in answers(matcher_of(with_hole, tmp_path), twins, sigma_m=np.inf)]
    assert found[0] is Miss.AMBIGUOUS
    assert all(isinstance(each, Miss) for each in found)


@pytest.mark.long
def test_without_north_a_turned_copy_is_a_twin_too(tmp_path):
    grey = ground(0)
    grey[384:] = grey[:384][::-1, ::-1]
    found = answers(matcher_of(grey, tmp_path), grey, sigma_m=np.inf, turn=np.pi, count=4)
    assert [fix for fix, *_ in found][-1] is Miss.AMBIGUOUS


def test_a_damaged_part_of_the_map_is_named_and_passed_over(tmp_path):
    matcher_of(ground(0), tmp_path)
    data = bytearray((tmp_path / "map.tif").read_bytes())
    data[200_000:203_000] = np.random.default_rng(0).bytes(3000)
    (tmp_path / "map.tif").write_bytes(data)
    matcher, faults = MapMatcher(EstimatorSettings(map=str(tmp_path / "map.tif"))), []
    answer = matcher.answer
    matcher.answer = lambda query: faults.extend((said := answer(query)).faults) or said
    assert len(list(answers(matcher, ground(0), sigma_m=np.inf))) == 5
    assert set(faults) == {("map", "a part of the file is damaged")}


@pytest.mark.parametrize("scale", [1e-3, 1e-2])
def test_from_the_ground_the_map_is_too_coarse(tmp_path, scale):
    query = next(queries(ground(0)))[0]
    query = query._replace(map_pose=query.map_pose._replace(depth_m=scale * DEPTH_M))
    assert matcher_of(ground(0), tmp_path).answer(query).map_fix is Miss.TOO_COARSE


def test_the_resections_derivatives():
    rays = np.array([[300.0, -200.0, -900.0], [-500.0, 100.0, -1100.0]])
    axis = np.array([0.1, 0.2, -1.0]) / np.sqrt(1.05)

    def ground(pose):
        along = np.outer(rays @ axis, axis)
        radii = np.linalg.norm(rays - along, axis=1, keepdims=True) / (rays @ axis)[:, None]
        seen = (1 + pose[6]) * along + (1 + pose[7] * radii**2) * (rays - along)
        turned = Rotation.from_rotvec(pose[3:6]).apply(seen)
        reach = (pose[2] - rays[:, 2]) / -turned[:, 2]
        return complex(*pose[:2]) + reach * (turned[:, 0] + 1j * turned[:, 1])

    numeric = [(ground(step) - ground(-step)) / 2e-6 for step in 1e-6 * np.eye(8)]
    np.testing.assert_allclose(shifts_by_pose(rays, axis), np.transpose(numeric), atol=1e-4)
