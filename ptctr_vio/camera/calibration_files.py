"""Calibrations that are no YAML, as the entries that the same YAML file would have."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from ptctr_vio.configuration.schema import to_number
from ptctr_vio.core.errors import InputError
from ptctr_vio.files.text import MAX_YAML_BYTES, read_text, read_yaml

COEFFICIENTS = (
    "distortion_coefficients",
    "distortion_coeffs",
    "dist_coeffs",
    "dist_coeff",
    "distcoeffs",
    "d",
    "dist",
)
_INI_SECTIONS = {"camera matrix": "camera_matrix", "distortion": "distortion_coefficients"}


def entries_of(path: Path) -> dict[Any, Any]:
    if path.suffix.lower() == ".npz":
        return _unambiguous(path, _of_numpy(path))
    text = read_text(path, MAX_YAML_BYTES).strip()
    if text.startswith("<"):
        return _of_xml(path, text)
    is_ini = re.search(r"(?m)^\s*\[image\]", text)
    return _unambiguous(path, _of_ini(text)) if is_ini else read_yaml(path)


def _unambiguous(path: Path, entries: dict[str, Any]) -> dict[str, Any]:
    """These files name no model, and their writers give an ordinary lens five terms or more."""
    terms = (each for name, each in entries.items() if name.lower() in COEFFICIENTS)
    if "distortion_model" not in entries and any(np.size(each) == 4 for each in terms):
        raise InputError(
            f"{path} has four distortion coefficients, which may be a fisheye's: give a YAML file "
            "whose distortion_model is equidistant or plumb_bob"
        )
    return entries


def _of_numpy(path: Path) -> dict[str, Any]:
    """As OpenCV's tutorial saves it. Its other arrays may be large, and are not read."""
    try:
        with np.load(path) as arrays:
            small = [e.filename for e in arrays.zip.infolist() if e.file_size < 1000]
            return {name.removesuffix(".npy"): arrays[name].tolist() for name in small}
    except Exception as error:  # Damaged bytes can fail in any way.
        raise InputError(f"{path} is no readable NumPy archive") from error


def _of_ini(text: str) -> dict[str, Any]:
    """The ost.txt of ROS's calibrator: each name has its numbers on the lines below it."""
    blocks = re.findall(r"(?m)^\s*([a-z][a-z ]*?)\s*\n([-+.\deE\s]+)$", text)
    entries = {_INI_SECTIONS.get(name, name): numbers.split() for name, numbers in blocks[::-1]}
    return {name: each[0] if len(each) == 1 else each for name, each in entries.items()}


def _of_xml(path: Path, text: str) -> dict[str, Any]:
    try:
        root = ElementTree.fromstring(re.sub(r"<\?xml.*?\?>", "", text), forbid_dtd=True)
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise InputError(f"{path} is not valid XML: {error}") from error
    entries: dict[str, Any] = {}
    for each in root:
        data = each.findtext("data")
        entries[each.tag] = (each.text or "").strip(' \n"') if data is None else data.split()
    return _of_metashape(path, entries) if root.tag == "calibration" else entries


def _of_metashape(path: Path, entries: dict[str, Any]) -> dict[str, Any]:
    """Its centre counts from the picture's middle, and p1 and p2 are OpenCV's p2 and p1."""
    if entries.get("projection") != "frame" or not entries.keys() >= {"f", "width", "height"}:
        raise InputError(f"{path}: Metashape's must be a frame camera with f, width and height")
    names = "width", "height", "f", "b1", "b2", "cx", "cy", "k1", "k2", "p2", "p1", "k3"
    width, height, f, b1, b2, cx, cy, *terms = (
        to_number(entries.get(name, 0), f"{path}: {name}") for name in names
    )
    for name in ("k4", "p3", "p4"):
        if to_number(entries.get(name, 0), f"{path}: {name}"):
            raise InputError(f"{path} has a {name}, which is not supported: calibrate without it")
    matrix = [f + b1, b2, (width - 1) / 2 + cx, 0, f, (height - 1) / 2 + cy, 0, 0, 1]
    return {"width": width, "height": height, "k": matrix, "d": terms}
