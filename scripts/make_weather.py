"""Make up the weather of the example "wall": ``python scripts/make_weather.py [FILE]``.

The air follows the seasons and the days, with random spells on top. The sun shines on a wall that
faces the equator at a latitude of 50°, through random clouds. The seed is fixed.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

TARGET = Path(__file__).parent.parent / "eadams_fem" / "cases" / "examples" / "wall_weather.csv"
HOURS = np.arange(8760)
#: Hours between the rows, as in the reports of many weather stations.
EVERY = 3
LATITUDE, TILT = np.radians([50, 23.44])


def spells(generator, hours):
    """Noise of variance 1 that forgets its past in so many hours. The year's two ends meet."""
    memory, draws = np.exp(-1 / hours), generator.standard_normal(len(HOURS))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.tile(draws, 2))[len(HOURS) :]


def weather():
    generator = np.random.RandomState(1)  # Its stream is the same in every version of NumPy.
    year, day = 2 * np.pi * HOURS / len(HOURS), 2 * np.pi * (HOURS - 12) / 24
    clear = 1 / (1 + np.exp(-1.5 * spells(generator, 30)))
    air = 9.5 - 8.5 * np.cos(year - 0.3) + 3 * spells(generator, 90)
    air += (1.5 + 4 * clear) * np.cos(day - 0.8)
    declination = -TILT * np.cos(year + 0.17)
    north, noon = np.sin(declination), np.cos(declination) * np.cos(day)
    height = np.maximum(north * np.sin(LATITUDE) + noon * np.cos(LATITUDE), 0)
    facing = np.maximum(noon * np.sin(LATITUDE) - north * np.cos(LATITUDE), 0)
    beam = 1100 * np.exp(-0.2 / np.maximum(height, 1e-3))
    return air, clear * beam * facing + 150 * height


if __name__ == "__main__":
    heading = "# SYNTHETIC weather, made up by scripts/make_weather.py of eadams_fem. Not measured."
    rows = [
        f"{hour},{round(air, 1) + 0:.1f},{sun:.0f}"
        for hour, air, sun in zip(HOURS, *weather(), strict=True)
        if hour % EVERY == 0
    ]
    target = Path(sys.argv[1]) if len(sys.argv) > 1 else TARGET
    target.write_text("\n".join([heading, "hour,air (C),sun (W/m2)", *rows, ""]))
