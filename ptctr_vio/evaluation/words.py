"""Figures as a reader wants them."""


def metres(value: float) -> str:
    if abs(value) >= 10_000.0:
        return f"{value / 1000.0:,.1f} km"
    return f"{value:,.{0 if abs(value) >= 100.0 else 1 if abs(value) >= 1.0 else 2}f} m"


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes >= 10 else f"{seconds:.0f} s"
