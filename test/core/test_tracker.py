from itertools import pairwise
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from ptctr_vio.camera import images
from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.configuration.settings import TrackerSettings
from ptctr_vio.core import measurements as m
from ptctr_vio.core.errors import BadMessage, InputError
from ptctr_vio.evaluation.metrics import compare
from ptctr_vio.evaluation.trials import simulate
from ptctr_vio.messages.decode import picture
from ptctr_vio.simulation.scenario import scenario_from
from ptctr_vio.vision.pacer import Pacer
from ptctr_vio.vision.quality import Grader
from ptctr_vio.vision.tracker import Tracker

RNG = np.random.default_rng(0)
GROUND = sum(
    s * cv2.GaussianBlur(RNG.standard_normal((1500, 1500)), (0, 0), s) for s in (1.5, 4, 9)
)
GROUND = (128 + 80 * GROUND).clip(0, 255).astype(np.uint8)


def photo(shift=0j, degrees=0.0, scale=1.0):
    """A view of the ground, and the map from its pixels to the ground's."""
    turn = scale * np.exp(1j * np.radians(degrees))
    origin = 750 + 750j + shift - turn * (320 + 240j)
    matrix = np.array([[turn.real, -turn.imag, origin.real], [turn.imag, turn.real, origin.imag]])
    view = cv2.warpAffine(GROUND, matrix, (640, 480), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
    return view, lambda pixels: origin + turn * pixels


def track(views, gap_s, **settings):
    tracker = Tracker(TrackerSettings(**settings))
    return [tracker.track(m.Image(round(i * gap_s * m.SECOND), v)) for i, v in enumerate(views)]


def slips(first, last, to_ground_first, to_ground_last):
    _, a, b = np.intersect1d(first.ids, last.ids, return_indices=True)
    return np.abs(to_ground_first(first.pixels[a]) - to_ground_last(last.pixels[b]))


@pytest.mark.parametrize("max_width", [1000, 400])
def test_video_keeps_ids_on_their_ground_and_spread_over_the_picture(max_width):
    views, maps = zip(*(photo(4.3j * i, 0.2 * i) for i in range(31)), strict=True)
    seen = track(views, 1 / 30, max_width=max_width)
    slipped = slips(seen[1], seen[30], maps[1], maps[30])
    assert len(slipped) > 80
    assert np.percentile(slipped, 95) < 1.5
    pixels = seen[30].pixels
    assert np.histogram2d(pixels.real, pixels.imag, 3, [[0, 640], [0, 480]])[0].min() >= 5


@pytest.mark.parametrize("degrees", [0, 47, 180, 265])
@pytest.mark.parametrize("gap_s", [0.5, 7.0])
def test_photos_half_a_frame_apart_turned_by_any_angle(degrees, gap_s):
    (a, map_a), (b, map_b) = photo(), photo(240j, degrees, 1.1)
    slipped = slips(*track([a, (0.7 * b + 20).astype(np.uint8)], gap_s), map_a, map_b)
    assert len(slipped) > 100
    assert slipped.max() < 1.5


def paced(poses, cloud_period=0.5):
    """The clouds of a 30 Hz video, their maps to the ground, and the pictures decoded."""
    views, decoded = [photo(*each) for each in poses], set()
    pacer = Pacer(
        TrackerSettings(cloud_period=cloud_period), lambda each: decoded.add(each.stamp) or each
    )
    clouds = [pacer.take(m.Image(i * m.SECOND // 30, view[0])) for i, view in enumerate(views)]
    return *zip(*((c, v[1]) for c, v in zip(clouds, views, strict=True) if c), strict=True), decoded


def test_a_paced_video_gives_one_cloud_a_period_from_a_sixth_of_its_pictures():
    clouds, maps, decoded = paced([(3j * i, 0.2 * i) for i in range(46)])
    assert [each.stamp / m.SECOND for each in clouds] == [0.0, 0.5, 1.0, 1.5]
    assert len(decoded) == 8
    slipped = slips(clouds[1], clouds[3], maps[1], maps[3])
    assert len(slipped) > 80
    assert np.percentile(slipped, 95) < 1.5
    assert len(paced([(3j * i,) for i in range(6)], None)[0]) == 6


@pytest.mark.parametrize("jerk", [(30j, 0.0), (0j, 5.0)], ids=["a gust", "a spin"])
def test_a_jerk_between_strides_is_followed_through_the_skipped_pictures(jerk, monkeypatch):
    monkeypatch.setattr("ptctr_vio.vision.tracker.match_wide", lambda *_: None)
    steps = np.clip(np.arange(31) - 23, 0, 6)
    clouds, maps, _ = paced([(n * jerk[0], n * jerk[1]) for n in steps])
    slipped = slips(clouds[1], clouds[2], maps[1], maps[2])
    assert len(slipped) > 70
    assert np.percentile(slipped, 95) < 1.5


def test_a_long_period_does_not_make_photos_of_a_video(monkeypatch):
    monkeypatch.setattr("ptctr_vio.vision.tracker.match_wide", lambda *_: None)
    clouds, maps, _ = paced([(0.1j * i,) for i in range(46)], cloud_period=1.5)
    assert len(slips(*clouds, *maps)) > 100


def test_a_video_that_a_slow_search_stalled_is_not_searched_again(monkeypatch):
    searches, tracker, stamp = [], Tracker(TrackerSettings()), 0
    monkeypatch.setattr("ptctr_vio.vision.tracker.match_wide", lambda *_: searches.append(stamp))
    for i in range(16):
        before, leaps = len(searches), min(max(i - 9, 0), 2)
        landmarks = tracker.track(m.Image(stamp, photo(2j * i, 90.0 * leaps)[0]))
        stamp += 3 * m.SECOND if len(searches) > before else m.SECOND // 10
    assert len(searches) == 1
    assert len(landmarks.ids) > 100


def test_a_paced_video_keeps_its_landmarks_through_a_take_off(monkeypatch):
    monkeypatch.setattr("ptctr_vio.vision.tracker.match_wide", lambda *_: None)
    clouds, maps, _ = paced([(0j, 0.0, 0.3 * 1.06**i) for i in range(31)])
    slipped = slips(clouds[1], clouds[2], maps[1], maps[2])
    assert len(slipped) > 30
    assert np.percentile(slipped, 95) < 2.0


def test_quick_photos_keep_overlapping():
    seen = track([photo(240j * i - 480j)[0] for i in range(5)], 0.9)
    assert min(len(np.intersect1d(a.ids, b.ids)) for a, b in pairwise(seen)) > 100


@pytest.mark.parametrize(
    "view",
    [
        np.full((480, 640), 200, np.uint8),
        RNG.normal(90, 6, (480, 640)).astype(np.uint8),
        cv2.GaussianBlur(photo()[0], (0, 0), 10),
        np.zeros((4, 4), np.uint8),
    ],
    ids=["cloud", "calm water", "blur", "tiny"],
)
@pytest.mark.parametrize("gap_s", [0.1, 5.0])
def test_nothing_to_see_gives_no_landmarks(view, gap_s):
    seen = track([photo()[0], view, view, photo(9)[0], photo(12)[0]], gap_s)
    assert [len(each.ids) > 0 for each in seen] == [True, False, False, True, True]
    assert len(np.intersect1d(seen[0].ids, seen[3].ids)) == 0


@pytest.mark.parametrize("gap_s", [0.5, 5.0])
def test_waves_give_no_tracks(gap_s):
    waves = [cv2.GaussianBlur(RNG.normal(0, 200, (480, 640)), (0, 0), 2) + 120 for _ in range(4)]
    ids = np.concatenate([each.ids for each in track(np.uint8(np.clip(waves, 0, 255)), gap_s)])
    assert len(ids) == len(set(ids))


STRUT = (np.arange(640) < 140) | (np.abs(np.arange(480)[:, None] - 300) < 35)
PAINT = 255 * (cv2.GaussianBlur(RNG.standard_normal((480, 640)), (0, 0), 3) > 0).astype(np.uint8)


def on_the_strut(landmarks):
    return STRUT[landmarks.pixels.imag.astype(int), landmarks.pixels.real.astype(int)]


@pytest.mark.parametrize("shake_px", [0, 1, 2])
def test_what_is_fixed_in_the_picture_is_ignored_though_it_has_more_contrast(shake_px):
    views, maps = zip(*(photo(20j * i) for i in range(6)), strict=True)
    paints = [np.roll(PAINT, shake_px * (i % 2), axis=1) for i in range(6)]
    pictures = [np.where(STRUT, p, 90 + view // 3) for p, view in zip(paints, views, strict=True)]
    seen = track(pictures, 0.5)
    assert not on_the_strut(seen[5]).any()
    slipped = slips(seen[4], seen[5], maps[4], maps[5])
    assert len(slipped) > 80
    assert slipped.max() < 1.5


def test_a_mask_hides_its_black_part_from_the_first_picture_on(tmp_path):
    cv2.imwrite(str(tmp_path / "mask.png"), 255 * (~STRUT[::2, ::2]).astype(np.uint8))
    (first,) = track([photo()[0]], 0.5, mask=str(tmp_path / "mask.png"))
    assert len(first.ids) > 100
    assert not on_the_strut(first).any()
    with pytest.raises(InputError, match=r"mask: .* is no file"):
        Tracker(TrackerSettings(mask=str(tmp_path / "none.png")))


def test_a_flickering_exposure_keeps_the_tracks():
    views, maps = zip(*(photo(4.3j * i) for i in range(12)), strict=True)
    seen = track(
        [cv2.convertScaleAbs(v, alpha=0.5 + 0.7 * (i % 2)) for i, v in enumerate(views)], 0.03
    )
    assert np.sum(slips(seen[1], seen[11], maps[1], maps[11]) < 1.5) > 100


@pytest.mark.long
def test_a_rendered_flight():
    scenario = scenario_from({"base": "field", "duration_s": 60}).without_noise()
    errors = compare(simulate(scenario, Parameters(), seed=0, render=True))
    assert abs(errors.error[-1]) < 0.001 * errors.flown_m[-1]


def message(pixels, encoding, padding=0, big_endian=False):
    rows = pixels.astype(pixels.dtype.newbyteorder(">" if big_endian else "<"))
    rows = np.pad(rows.reshape(len(rows), -1).view(np.uint8), ((0, 0), (0, padding)))
    header = SimpleNamespace(stamp=SimpleNamespace(sec=1, nanosec=2))
    size = {"height": pixels.shape[0], "width": pixels.shape[1], "step": rows.shape[1]}
    data = {"encoding": encoding, "is_bigendian": big_endian, "data": rows.tobytes()}
    return SimpleNamespace(header=header, **size, **data)


def planar(encoding, colour_rows, padding=0):
    image = message(
        np.vstack([GREY, np.full((colour_rows, 640), 128, np.uint8)]), encoding, padding
    )
    image.height = len(GREY)
    return image


GREY = photo()[0]


@pytest.mark.parametrize(
    "image",
    [
        message(GREY, "mono8", padding=7),
        message(np.dstack([GREY] * 3), "rgb8", padding=1),
        message(np.dstack([GREY] * 4), "8UC4"),
        message(np.dstack([0 * GREY, GREY]), "yuv422"),
        message(GREY, "bayer_rggb8"),
        message(GREY.astype(np.uint16) * 16, "bayer_grbg16", padding=6),
        message(np.dstack([GREY.astype(np.uint16) * 257] * 4), "bgra16"),
        message(GREY.astype(np.float32) / 255, "32FC1"),
        planar("nv12", 240, padding=32),
        planar("nv21", 240),
        planar("nv24", 960),
        message(GREY.astype(np.uint16) * 4, "mono16", padding=2),
        message(GREY.astype(np.uint16) * 3 + 29_000, "16UC1", big_endian=True),
        SimpleNamespace(
            header=message(GREY, "").header,
            format="png",
            data=cv2.imencode(".png", GREY)[1].tobytes(),
        ),
    ],
    ids=lambda image: getattr(image, "encoding", "png"),
)
def test_image_encodings(image):
    decoded = images.unpacked(picture(image))
    assert decoded.stamp == 1_000_000_002
    assert decoded.grey.std() > 30
    assert np.corrcoef(decoded.grey.ravel(), GREY.ravel())[0, 1] > 0.99


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"encoding": "h264"}, "encoding"),
        ({"data": b"short"}, "fewer bytes"),
        ({"step": 3}, "fewer bytes"),
        ({"width": 2**20, "height": 2**20}, "megapixels"),
        ({"format": "jpeg"}, "known format"),
    ],
)
def test_a_bad_image_is_named(change, cause):
    with pytest.raises(BadMessage, match=cause):
        images.unpacked(picture(SimpleNamespace(**vars(message(GREY, "mono8")) | change)))


def test_landmarks_stay_spread_through_a_climb():
    seen = track([photo(scale=0.6 * 1.02**number)[0] for number in range(55)], 0.1)[-1]
    aside = seen.pixels - 320 - 240j
    assert np.mean((np.abs(aside.real) > 160) | (np.abs(aside.imag) > 120)) > 0.4


PATTERN = np.random.default_rng(0).normal(0, 25, (480, 640))


@pytest.mark.parametrize(
    ("spoil", "flaw"),
    [
        (lambda grey: grey, None),
        (lambda grey: cv2.GaussianBlur(grey, (0, 0), 12), m.Flaw.BLUR),
        (lambda grey: grey // 24 + 120, m.Flaw.LOW_CONTRAST),
        (lambda grey: (grey / 2 + 60 + PATTERN).clip(0, 255).astype(np.uint8), m.Flaw.PATTERN),
    ],
)
def test_a_pictures_flaw_is_told(spoil, flaw):
    grader = Grader()
    *_, (share, found) = (grader.slip(spoil(photo(10 * i)[0]), 10.0) for i in range(8))
    assert (found if share else None) == flaw
