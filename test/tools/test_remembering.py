"""Flights over ground that this flight or an earlier one has seen."""

from concurrent.futures import Future
from dataclasses import replace

import numpy as np
import pytest
from commands import replay, run
from flying import SHARED, flown_late, needs_shared, seconds, shifted, without

from harness.flights import circuits, outside
from harness.flights.circuits import SQUARE, circuit, outcome, pictured, saved
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.geodesy import Fix
from ptctr_vio.estimation.localizer import Localizer
from ptctr_vio.evaluation.metrics import positions
from ptctr_vio.evaluation.offline import AtOnce
from ptctr_vio.places.ground.store import read

pytestmark = [pytest.mark.long, pytest.mark.xdist_group("remembering")]
THERE_AND_BACK = [(150, 0, 40, 0), (150, 10, 40, 180), (0, 0, 40, 180), (0, 0, 6, 180)]


@pytest.fixture(scope="module")
def flight():
    return pictured(circuit(THERE_AND_BACK, 3600.0), 1)


def spoofed(flight, lie):
    """``lie`` gives GPS's error for the seconds flown, or None for no fix."""
    lies = ((e, lie(seconds(e)) if isinstance(e, m.Gps) else 0) for e in flight)
    return [replace(e, fix=e.fix.moved(by, 0)) if by else e for e, by in lies if by is not None]


def blinded(flight, start_s, end_s):
    is_camera = m.Picture | m.Landmarks
    return [e for e in flight if not (isinstance(e, is_camera) and start_s < seconds(e) < end_s)]


def test_it_comes_home_after_a_blind_turn_without_gps(flight):
    samples = blinded(without(flight, "gps"), 26, 36)
    samples = without(samples, "imu/data_raw")
    forgetful, result = outcome(samples, remember_ground=False), outcome(samples)
    assert forgetful.errors_m[-1] > 30.0 and result.errors_m[-1] < 1.5
    assert np.mean(result.nees < 11.8) > 0.9 and not result.blamed


def test_laps_add_neither_error_nor_keyframes_nor_certainty():
    samples = pictured(circuit(SQUARE * 3), 1)
    result, first = outcome(samples), outcome([e for e in samples if seconds(e) < 62])
    laps = [(result.seconds - circuits.CLIMB_S) // circuits.LAP_S == lap for lap in (0, 2)]
    table = result.run.frames.table
    errors, variances = (
        [e[lap][20:].max() for lap in laps] for e in (result.errors_m, table["var_east"])
    )
    assert errors[1] < 1.1 * errors[0] and variances[1] > 0.8 * variances[0]
    assert len(result.run.ground.keyframes) < len(first.run.ground.keyframes) + 5


def test_a_slow_drag_of_gps_is_exposed():
    far = pictured(circuit([(400, 0), (400, 60), (350, 0), (0, 0)], 3600.0), 0)
    samples = spoofed(far, lambda t: 0.25 * max(t - 30.0, 0.0))
    forgetful, result = outcome(samples, remember_ground=False), outcome(samples)
    assert (forgetful.blamed, result.blamed) == (set(), {"gps"})
    assert result.errors_m[-1] < 0.3 * forgetful.errors_m[-1] and result.nees[-1] < 11.8


def test_known_ground_bears_the_camera_out_against_a_drag(flight, tmp_path):
    known = saved(outcome(flight).run, tmp_path)
    samples = [e for e in spoofed(flight, lambda t: 3j * max(t - 22, 0)) if seconds(e) < 33]
    alone, witnessed = (
        flown_late(samples, LocalizerSettings(known_ground=str(each)), 1)[0] for each in ("", known)
    )
    assert alone.is_gps_distrusted and not alone.is_gps_refused and witnessed.is_gps_refused


def test_ground_is_taken_back_with_the_gps_that_placed_it(flight):
    def places(lie):
        samples = [each for each in spoofed(flight, lie) if seconds(each) < 33]
        return {e.stamp: e.pose for e in outcome(samples, use_raw_imu=False).run.ground.keyframes}

    honest, lied = places(lambda t: None if t > 22 else 0), places(lambda t: 3j * max(t - 22, 0))
    *_, last = both = sorted(honest.keys() & lied.keys())
    apart_m = {at: abs(honest[at].fix.step_to(lied[at].fix, 0)) for at in both}
    assert all(apart_m[at] < 2.0 * lied[at].sigma_m(True) for at in both)
    assert apart_m[last] < 0.5 * 3.0 * ((last - flight[0].stamp) / m.SECOND - 22)


def test_ground_is_doubted_with_a_gps_that_lied_from_the_start(flight):
    fixes = [each for each in flight if isinstance(each, m.Gps)]
    for _, stamp, pose, *_ in outcome(spoofed(flight, lambda t: 1j * t)).run.ground.keyframes:
        honest = min(fixes, key=lambda each, stamp=stamp: abs(each.stamp - stamp)).fix
        assert abs(honest.step_to(pose.fix, 0.0)) < 3.5 * pose.sigma_m(True) + 4.0


def test_a_wild_stamp_on_a_picture_costs_only_that_picture(flight):
    at = next(n for n, e in enumerate(flight) if isinstance(e, m.Jpeg) and seconds(e) > 10)
    samples = [*flight[:at], shifted(flight[at], 3600), *flight[at:]]
    clean, spoiled = (
        flown_late(each, LocalizerSettings(), 1)[0].facts()["ground"]["recognitions"]
        for each in (flight, samples)
    )
    assert spoiled >= clean - 1 > 3


def test_a_photo_after_a_gap_is_recognised_while_it_is_tracked(flight):
    """Its landmarks come after the answer, as they do from the real tracker."""
    settings, waiting, sigmas_m = LocalizerSettings(), [], []
    answer = AtOnce(settings)

    def ask(query):
        waiting.append((Future(), answer(query).result()))
        return waiting[-1][0]

    localizer = Localizer(settings, ask=ask)
    for sample in blinded(without(flight, "gps", "ground_truth"), 26, 36):
        sigmas_m += [
            sum(e.covariance[:2]) ** 0.5 for e in localizer.push(sample) if seconds(e) > 36
        ]
        while waiting:
            future, result = waiting.pop()
            future.set_result(result)
        localizer.collect()
    assert sigmas_m[0] < 15.0


def test_known_ground_places_a_flight_and_is_doubted_against_gps(flight, tmp_path):
    file = saved(outcome([each for each in flight if seconds(each) < 30]).run, tmp_path)
    back = [e for e in flight if seconds(e) > 33 or isinstance(e, m.CameraInfo)]
    for absent in (("gps",), ("gps", "imu")):
        found = circuits.estimates(without(back, *absent), known_ground=file)
        assert found[0].place is None and all(each.place for each in found[10:])
        last = [each for each in flight if isinstance(each, m.Gps)][-1]
        assert abs(last.fix.step_to(Fix(*found[-1].place.fix), 0.0)) < 8.0

    moved = spoofed(back, lambda _: 70.0)
    result, alone = outcome(moved, known_ground=file), outcome(moved)
    assert result.blamed == {"known_ground"}
    tracks = (positions(each.run.frames.table) for each in (result, alone))
    np.testing.assert_allclose(*tracks, atol=0.01)


def seneca(folder, numbers):
    (folder / "card").mkdir()
    photos = sorted((SHARED / "photos" / "seneca").glob("*.jpg"))
    for number in numbers:
        (folder / "card" / photos[number].name).symlink_to(photos[number])
    run("import", folder / "card", "--out", folder / "bag")
    return folder / "bag"


@needs_shared
def test_a_real_survey_holds_without_gps(tmp_path):
    result = replay(seneca(tmp_path, range(11, 50)), tmp_path / "out", "--deny-gps", 120)
    assert result.rmse_m < 15.0 and result.max_error_m < 60.0 and not result.faults
    assert result.share_within_3_sigma >= 0.9
    assert len(list(read(tmp_path / "out" / "ground.db"))) == result.ground["keyframes"]


@needs_shared
def test_a_real_survey_is_found_again_with_no_gps_and_no_start(tmp_path):
    bag = seneca(tmp_path, [*range(16), *range(70, 78)])
    samples = list(outside.recorded(bag))
    photos, score = circuits.flown_again(samples, 16)
    assert photos <= 5 and score.rms_m < 10.0 and score.nees.max() < 11.8
