"""A folder of photos with nothing but their own tags, as measurements."""

from collections.abc import Callable, Iterator, Sequence
from math import nan, radians
from pathlib import Path
from typing import TypeVar

import cv2
import numpy as np

from ptctr_vio import measurements as m
from ptctr_vio.autopilot.logs.log import FlightLog
from ptctr_vio.errors import BadMessage, InputError
from ptctr_vio.estimation.geometry.lens import Lens
from ptctr_vio.geodesy import Anchor
from ptctr_vio.importing import card, headings, photo_log
from ptctr_vio.importing.camera import Stated, jpeg, pinhole, shrunk
from ptctr_vio.importing.tags import HEIGHTS, Photo
from ptctr_vio.messages.images import from_file_bytes
from ptctr_vio.progress import progress
from ptctr_vio.rotations import LEVEL_NORTH
from ptctr_vio.settings import TrackerSettings
from ptctr_vio.vision.tracker import Tracker

T = TypeVar("T")
WIDTH, QUALITY = 1000, 92
# One sigma of the tags' angles. A fixed camera's are not of the moment of exposure.
GIMBAL_SIGMA, FIXED_SIGMA = radians(2.0), radians(10.0)
_TURNED_CLOCKWISE = 6  # EXIF's orientation of pixels that must be.


def photo_flight(
    folder: Path,
    stated: Stated,
    log: FlightLog | None,
    offset_s: float | None,
    say: Callable[[str], None],
) -> Iterator[m.Stamped]:
    photos = card.photos_on(folder, say)
    photos = card.airborne(photo_log.completed(photos, log, offset_s, say) if log else photos, say)
    if len(photos) < 2:
        raise InputError(f"{folder} holds fewer than two photos that look down from the air")
    size = max(photos[0].size), min(photos[0].size)
    lens = _lens(photos, stated, size, shrunk(size, WIDTH))
    places, heights = _places(photos), _heights(photos, say)
    stamps = [round((each.time_s or 0.0) * 1e6) * 1000 for each in photos]

    def pictures() -> Iterator[m.Image]:
        with progress(len(photos), "photo") as bar:
            for stamp, photo in zip(stamps, photos, strict=True):
                yield m.Image(stamp, _grey(photo, shrunk(size, WIDTH)))
                bar.update()

    attitudes: Sequence[m.Quaternion | None] = [None] * len(photos)
    if any(each.world_from_body for each in photos):
        attitudes = _attitudes(photos, pictures(), places, lens, say)
    else:
        say("The photos hold no attitude, so the pictures and GPS will give it")
    rows = zip(photos, pictures(), attitudes, places, heights, strict=True)
    for photo, image, attitude, place, height_m in rows:
        stamp, variance = image.stamp, (GIMBAL_SIGMA if photo.is_on_gimbal else FIXED_SIGMA) ** 2
        altitude_m = nan if photo.altitude_m is None else photo.altitude_m
        yield m.CameraInfo(stamp, lens.calibration)
        yield m.Altitude(stamp, height_m)
        if attitude is not None:
            yield m.Attitude(stamp, attitude, variance, variance)
        yield m.Gps(stamp, _required(photo.fix, photo, "GPSLatitude"), altitude_m)
        yield m.Truth(stamp, place, height_m, attitude or LEVEL_NORTH)
        yield jpeg(stamp, image.grey, QUALITY)


def _attitudes(
    photos: list[Photo],
    pictures: Iterator[m.Image],
    places: list[complex],
    lens: Lens,
    say: Callable[[str], None],
) -> list[m.Quaternion]:
    recorded = [_required(each.world_from_body, each, each.lacks_angle) for each in photos]
    seen = map(Tracker(TrackerSettings()).track, pictures)
    attitudes = headings.corrected(seen, recorded, places, lens)
    if turned := [
        p.file.name for p, a, b in zip(photos, recorded, attitudes, strict=True) if a != b
    ]:
        say(f"Corrected a heading that is half a turn off the picture: {', '.join(turned)}")
    return attitudes


def _required(value: T | None, photo: Photo, tag: str, cure: str = "--log can supply it") -> T:
    if value is None:
        raise InputError(f"{photo.file} lacks the tag {tag}; {cure}")
    return value


def _lens(
    photos: list[Photo], stated: Stated, size: tuple[int, int], stored: tuple[int, int]
) -> Lens:
    if lens := stated.lens(size, stored):
        return lens
    tags = "FocalLengthIn35mmFilm, or a FocalLength and FocalPlaneXResolution that fit its size"
    focals = [_required(each.focal, each, tags, "give --camera or --fov") for each in photos]
    if max(focals) > 1.05 * min(focals):
        odd = photos[int(np.abs(np.subtract(focals, np.median(focals))).argmax())]
        raise InputError(
            f"{odd.file} has another FocalLength than the rest: is it another camera's?"
        )
    return pinhole(stored, float(np.median(focals)))


def _places(photos: list[Photo]) -> list[complex]:
    anchors: list[Anchor] = []
    for photo in photos:
        fix = _required(photo.fix, photo, "GPSLatitude or GPSLongitude")
        anchors.append(
            Anchor(anchors[-1].locate(fix, photo.height_m or 0.0) if anchors else 0j, fix)
        )
    return [each.position for each in anchors]


def _heights(photos: list[Photo], say: Callable[[str], None]) -> list[float]:
    if any(each.height_m is not None for each in photos):
        return [_required(each.height_m, each, " or ".join(HEIGHTS)) for each in photos]
    say("Warning: the photos hold no altimeter's height, so GPS's stands in, even with --deny-gps")
    return [_required(each.altitude_m, each, "GPSAltitude") for each in photos]


def _grey(photo: Photo, size: tuple[int, int]) -> np.ndarray:
    """As the sensor saw it, lying. A camera that looks down sets the orientation tag at random."""
    try:
        grey = from_file_bytes(photo.file.read_bytes())
    except BadMessage as error:
        raise InputError(f"{photo.file}: {error}") from error
    if grey.shape[0] > grey.shape[1]:
        grey = np.rot90(grey, -1 if photo.orientation == _TURNED_CLOCKWISE else 1)
    return cv2.resize(grey, size, interpolation=cv2.INTER_AREA)
