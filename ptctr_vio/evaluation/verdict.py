"""A summary in words, for the terminal and the top of the report."""

from math import floor
from typing import Any

HELD = 0.9  # The share of the frames within three sigma.
TURNED_DEG, LEG_M = 20.0, 100.0  # No compass is so far off, and no shorter way shows it.
TRUTH_LINGERS_S = 3.0  # A truth that outlasts GPS by less has ended with it.


def metres(value: float) -> str:
    if abs(value) >= 10_000.0:
        return f"{value / 1000.0:,.1f} km"
    return f"{value:,.{0 if abs(value) >= 100.0 else 1 if abs(value) >= 1.0 else 2}f} m"


def verdict(summary: dict[str, Any]) -> list[str]:
    """The outcome first, then what explains it."""
    s, statuses = summary, summary["frames_by_status"]
    lines = _outcome(s)
    counts = ", ".join(f"{n:,} {name}" for name, n in statuses.items() if n and name != "start")
    lines.append(
        f"{s['frames']:,} frames in {s['duration_s']:,.0f} s{': ' * bool(counts)}{counts}."
    )
    if "map" in s:
        lines.append(_map_line(s["map"]))
    if "ground" in s:
        kept, times = s["ground"]["keyframes"], s["ground"]["recognitions"]
        lines.append(f"It remembers {kept:,} keyframes, and recognised the ground {times:,} times.")
    if "inputs" in s and not {"imu", "gimbal", "gps"} & s["inputs"].keys():
        lines.append("Without imu or gps, the first frame's nose was taken to point north.")
    if not s["complete"]:
        lines.insert(0, "Interrupted: these results cover only part of the flight.")
    return lines


def _map_line(tally: dict[str, Any]) -> str:
    misses = {cause: count for cause, count in tally["tries"].items() if cause != "fused"}
    line = f"The map gave {tally['tries'].get('fused', 0):,} fixes"
    line += f" in {sum(tally['tries'].values()):,} tries"
    if not misses:
        return f"{line}."
    usual = max(misses, key=misses.__getitem__)
    return f"{line}, and none for up to {tally['longest_without_fix_s']:,.0f} s; mostly, {usual}."


def _outcome(s: dict[str, Any]) -> list[str]:
    sigma = f"a stated uncertainty of {metres(s['final_sigma_m'])} (one sigma)"
    flown = (
        f"It flew {metres(s['estimated_distance_m'])} by its own estimate, and ends with {sigma}."
    )
    if "final_error_m" not in s:
        return ["There is no truth to compare with, so the error is unknown.", flown]
    final, rms, worst = (metres(s[key]) for key in ("final_error_m", "rmse_m", "max_error_m"))
    ended_s = s.get("gps_ended_s")
    if ended_s is not None and s["truth_ended_s"] < ended_s + TRUTH_LINGERS_S:
        return [
            f"There is no truth after GPS ended at {ended_s:,.0f} s, so its error is unknown.",
            flown,
            f"Until then it was {worst} off at worst and {rms} RMS.",
        ]
    if s["errors_are_agreement"]:
        return [
            f"There is no truth but the GPS that it followed for {metres(s['distance_m'])}.",
            f"It kept within {worst} of those fixes ({rms} RMS), which is agreement and not "
            "accuracy. --deny-gps SECONDS measures the drift without them.",
        ]
    share = s["share_within_3_sigma"]
    held = "held" if share >= HELD else "did not hold"
    where = "Without GPS it" if s["truth_is_gps"] and "gps_ended_s" in s else "It"
    way = metres(s["distance_m"])
    if ended_s is not None:
        way = f"{metres(s['distance_without_gps_m'])} without GPS (from {ended_s:,.0f} s on)"
    drift = "" if s["drift_percent"] is None else f" ({s['drift_percent']:.3g}%)"
    errors = f"{where} was {worst} off at worst and {rms} RMS, and its uncertainty {held}."
    inside = f"{floor(100.0 * share)}% of the frames lie within three sigma."
    if s["duration_s"] - s["truth_ended_s"] > max(TRUTH_LINGERS_S, 0.05 * s["duration_s"]):
        span = f"{s['truth_ended_s']:,.0f} s of {s['duration_s']:,.0f} s"
        unknown = f"There is no truth after {span}, so the error from then on is unknown."
        return [unknown, f"Until then: {errors}", inside, flown]
    return [errors, inside, f"It ended {final} off{drift} after {way}, with {sigma}."]


def findings(summary: dict[str, Any]) -> list[str]:
    """Likely causes, where the figures point at one."""
    s, statuses, found = summary, summary["frames_by_status"], []
    for each in (each for each in s.get("faults", []) if "since_s" in each):
        found.append(f"From about {each['since_s']:,.0f} s on, {each['topic']} {each['cause']}.")
    if any(each["topic"] == "gps" and "since_s" in each for each in s.get("faults", [])):
        found.append("The place rests on GPS's earlier fixes. If those lied, it is wrong.")
    if not s.get("heading_is_checked", True):
        found.append("The heading is unchecked: that takes 30 m with GPS, a map or known ground.")
    if abs(turned_deg := s.get("track_turned_deg", 0.0)) > TURNED_DEG and s["distance_m"] > LEG_M:
        side = "left" if turned_deg > 0.0 else "right"
        found.append(
            f"The whole track is turned {abs(turned_deg):.0f} degrees to the {side} of the truth: "
            "check that imu has zero yaw at east, and camera_mount_deg."
        )
    is_mapped = any(s["sources"].get(name, {}).get("fused") for name in ("map", "ground"))
    if s.get("drift_percent") is not None and s["final_error_m"] > 1.0 and not is_mapped:
        along, across = s["final_along_track_m"], s["final_cross_track_m"]
        if abs(along) > abs(across):
            cause = "" if "range" in s.get("inputs", {}) else "; a range finder would observe it"
            side = "ahead" if along > 0 else "behind"
            found.append(f"Most of the final error is {metres(abs(along))} {side}: scale{cause}.")
        else:
            side = "left" if across > 0 else "right"
            found.append(
                f"Most of the final error is {metres(abs(across))} to the {side}: direction, from "
                "the heading, the camera's mount or noisy landmarks."
            )
    if s.get("share_within_3_sigma", 1.0) < HELD and not s["errors_are_agreement"]:
        found.append("The settings or the inputs' covariances understate the sensors' errors.")
    if (without := statuses["coast"] + statuses["blind"]) > 0.1 * s["frames"]:
        found.append(f"{without / s['frames']:.0%} of the frames had no usable landmarks.")
    return found
