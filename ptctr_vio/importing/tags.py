"""What a photo's EXIF and XMP say of when, where and how it was taken."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timezone
from math import isfinite
from pathlib import Path
from typing import Any

import PIL.Image
from defusedxml import DefusedXmlException, ElementTree
from scipy.spatial.transform import Rotation

from ptctr_vio.core.geodesy import Fix
from ptctr_vio.core.measurements import Quaternion
from ptctr_vio.importing.camera import PLAUSIBLE_FOCAL, focal_of_film

HEAD_BYTES = 1 << 20  # XMP is looked for in this much of the file.
_EXIF, _GPS, _ORIENTATION = 0x8769, 0x8825, 0x0112
_MODEL, _SERIAL = 0x0110, 0xA431
_TIME, _SUBSECOND, _WIDTH, _HEIGHT = 0x9003, 0x9291, 0xA002, 0xA003
_FOCAL, _FOCAL_35, _PLANE_RESOLUTION, _PLANE_UNIT = 0x920A, 0xA405, 0xA20E, 0xA210
_UNITS_MM = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}
# The names of roll, pitch and yaw, and the pitch at which the camera looks straight down.
ANGLES = (
    (("GimbalRollDegree", "GimbalPitchDegree", "GimbalYawDegree"), -90.0),  # DJI
    (("CameraRollDegree", "CameraPitchDegree", "CameraYawDegree"), -90.0),  # Parrot
    (("RollAngle", "PitchAngle", "Heading"), 0.0),  # senseFly
    (("Roll", "Pitch", "Yaw"), 0.0),  # Pix4D
)
HEIGHTS = ("RelativeAltitude", "Height", "AboveGroundAltitude")
_MAKERS = re.compile(r"\{[^}]*(dji|parrot|sensefly|pix4d)[^}]*\}(\w+)", re.IGNORECASE)


@dataclass(frozen=True)
class Photo:
    """None stands for what its tags do not say."""

    file: Path
    size: tuple[int, int]
    orientation: int
    time_s: float | None  # On the camera's clock.
    fix: Fix | None
    altitude_m: float | None  # GPS's.
    height_m: float | None  # The altimeter's, above the take-off.
    world_from_body: Quaternion | None  # Of a body with the default mount.
    is_on_gimbal: bool
    heading_deg: float | None  # The aircraft's, for when the gimbal's angles say nothing.
    focal: float | None  # In longer sides of the picture.
    camera: str  # Its model and serial number.
    is_damaged: bool  # Its XMP is, and was not read.


def read_photo(file: Path) -> Photo:
    """Raise OSError or ValueError if it is no picture."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with PIL.Image.open(file) as image:
            size, root = image.size, image.getexif()
            exif, gps = {**root, **root.get_ifd(_EXIF)}, root.get_ifd(_GPS)
    xmp = (read := _xmp(file)) or {}
    names, down_deg = max(ANGLES, key=lambda each: sum(name in xmp for name in each[0]))
    angles = [xmp[name] for name in names if name in xmp]
    fix, altitude_m = _fix(gps), _number(gps.get(6))
    labels = (re.sub(r"[^ -~]", "", str(exif.get(tag, ""))).strip() for tag in (_MODEL, _SERIAL))
    return Photo(
        file,
        size,
        exif.get(_ORIENTATION, 1),
        _time_s(exif),
        fix,
        fix and altitude_m and altitude_m * (-1.0 if gps.get(5) in (1, b"\x01") else 1.0),
        next((xmp[name] for name in HEIGHTS if name in xmp), None),
        attitude_of(angles, down_deg) if len(angles) == 3 and any(angles) else None,
        down_deg != 0.0,
        xmp.get("FlightYawDegree"),
        _focal(exif, size),
        " ".join(filter(None, labels))[:60] or "an unnamed camera",
        read is None,
    )


def _xmp(file: Path) -> dict[str, float] | None:
    """The makers' numbers, as attributes or as elements. None if it is damaged or has entities."""
    with file.open("rb") as stream:
        found = re.search(rb"<rdf:RDF.*?</rdf:RDF>", stream.read(HEAD_BYTES), re.DOTALL)
    if found is None:
        return {}
    try:
        elements = list(ElementTree.fromstring(found[0], forbid_dtd=True).iter())
    except (ElementTree.ParseError, DefusedXmlException):
        return None
    pairs = [pair for each in elements for pair in [(each.tag, each.text), *each.items()]]
    named = ((_MAKERS.fullmatch(name), _number(text)) for name, text in pairs)
    return {name[2]: value for name, value in named if name and value is not None}


def _number(value: Any) -> float | None:
    with suppress(TypeError, ValueError, ZeroDivisionError):
        above, _, below = value.partition("/") if isinstance(value, str) else (value, "", "")
        number = float(above) / float(below or 1)
        return number if isfinite(number) and abs(number) < 1e9 else None
    return None


def _time_s(exif: dict[int, Any]) -> float | None:
    with suppress(TypeError, ValueError):
        fields: Any = map(int, re.findall(r"\d+", str(exif.get(_TIME)))[:6])
        whole_s = datetime(*fields).replace(tzinfo=timezone.utc).timestamp()
        digits = re.sub(r"\D", "", str(exif.get(_SUBSECOND, "")))
        return whole_s + float(f"0.{digits}") if 0 <= whole_s < 2**31 - 86_400 else None
    return None


def _fix(gps: dict[int, Any]) -> Fix | None:
    def degrees(index: int, negative: str) -> float:
        size = sum(float(part) / 60**place for place, part in enumerate(gps[index]))
        return -size if str(gps.get(index - 1, "")).upper().startswith(negative) else size

    with suppress(KeyError, TypeError, ValueError, ZeroDivisionError):
        fix = Fix(degrees(2, "S"), degrees(4, "W"))
        return fix if fix.is_valid else None
    return None


def attitude_of(angles: list[float], down_deg: float = 0.0) -> Quaternion:
    roll, pitch, yaw = angles
    camera = Rotation.from_euler("ZYX", [90.0 - yaw, -pitch, roll], degrees=True)
    return tuple((camera * Rotation.from_euler("Y", down_deg, degrees=True)).as_quat().tolist())


def _focal(exif: dict[int, Any], size: tuple[int, int]) -> float | None:
    """The stated size is the sensor's, unless an editor has rewritten it; then it does not fit."""
    focal_mm, film_mm, per_unit, width, height = (
        _number(exif.get(tag)) or 0.0
        for tag in (_FOCAL, _FOCAL_35, _PLANE_RESOLUTION, _WIDTH, _HEIGHT)
    )
    unit_mm = _UNITS_MM.get(exif.get(_PLANE_UNIT, 2), 25.4)
    by_sensor = focal_mm * per_unit / unit_mm / (max(width, height) or max(size))
    by_film = focal_of_film(film_mm, size)
    focal = by_sensor if not by_film or abs(by_sensor / by_film - 1.0) < 0.15 else by_film
    return focal if PLAUSIBLE_FOCAL[0] < focal < PLAUSIBLE_FOCAL[1] else None
