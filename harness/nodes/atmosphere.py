"""What a stand-in autopilot's barometer reads."""


def pascals_at(height_m: float) -> float:
    return 101325.0 * (1.0 - 2.25577e-5 * height_m) ** 5.25588
