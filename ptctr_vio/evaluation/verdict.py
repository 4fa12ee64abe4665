"""A summary in words, for the terminal and the top of the report."""

from typing import Any


def metres(value: float) -> str:
    if abs(value) >= 10_000.0:
        return f"{value / 1000.0:,.1f} km"
    return f"{value:,.{0 if abs(value) >= 100.0 else 1 if abs(value) >= 1.0 else 2}f} m"


def verdict(summary: dict[str, Any]) -> list[str]:
    """The outcome first, then what explains it."""
    s, statuses = summary, summary["frames_by_status"]
    sigma = f"its stated uncertainty is {metres(s['final_sigma_m'])} (one sigma)"
    if "final_error_m" in s:
        lines = _errors(s, sigma)
    else:
        lines = [
            f"Flew {metres(s['estimated_distance_m'])} by its own estimate.",
            f"There is no truth to compare with; {sigma}.",
        ]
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


def _errors(s: dict[str, Any], sigma: str) -> list[str]:
    final, rms, worst = (metres(s[key]) for key in ("final_error_m", "rmse_m", "max_error_m"))
    if s["errors_are_agreement"]:
        return [
            f"Followed GPS for {metres(s['distance_m'])}; there is no other truth to measure by.",
            f"It kept within {worst} of the fixes that it used ({rms} RMS), which is agreement and "
            "not accuracy. --deny-gps SECONDS measures the drift without them.",
        ]
    drift = "" if s["drift_percent"] is None else f" ({s['drift_percent']:.3f}%)"
    flown, since = metres(s["distance_m"]), ""
    if s.get("gps_ended_s") is not None:
        flown = f"{metres(s['distance_without_gps_m'])} without GPS"
        drift += f", which ended at {s['gps_ended_s']:,.0f} s"
        since = " since then" * s["truth_is_gps"]
    return [
        f"Ended {final} from the truth after {flown}{drift}.",
        f"The error{since} was {rms} RMS and {worst} at most; {sigma}.",
    ]


def findings(summary: dict[str, Any]) -> list[str]:
    """Likely causes, where the figures point at one."""
    s, statuses, found = summary, summary["frames_by_status"], []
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
    if s.get("share_within_3_sigma", 1.0) < 0.9 and not s["errors_are_agreement"]:
        found.append(
            f"Only {s['share_within_3_sigma']:.0%} of the frames lie within three sigma: the "
            "settings or the inputs' covariances understate the sensors' errors."
        )
    if (without := statuses["coast"] + statuses["blind"]) > 0.1 * s["frames"]:
        found.append(f"{without / s['frames']:.0%} of the frames had no usable landmarks.")
    return found
