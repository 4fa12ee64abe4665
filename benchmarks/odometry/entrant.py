"""This package as `rivals` runs it, from pictures to poses: `WAY BAG OUT.tum`."""

import sys
from pathlib import Path

import cv2
import numpy as np

from ptctr_vio.bags.discovery import Discovery
from ptctr_vio.bags.reader import open_bag
from ptctr_vio.configuration.parameters import Parameters
from ptctr_vio.configuration.settings import LocalizerSettings
from ptctr_vio.evaluation.offline import Offline
from ptctr_vio.evaluation.replay import measurements
from ptctr_vio.evaluation.run import POSE, Run
from ptctr_vio.evaluation.tum import write_tum

# The inputs that each way goes without, beside GPS and the truth.
WAYS = {"bare": ("range", "airspeed", "imu"), "alone": ()}


def main(way: str, path: str, out: str) -> None:
    cv2.setNumThreads(1)
    run, parameters = Run(path), Parameters(LocalizerSettings(remember_ground=False))
    with open_bag(Path(path)) as bag:
        remaps = [f"{name}:=none" for name in (*WAYS[way], "ground_truth")]
        found = Discovery(bag, remaps, needs_camera_info=True)
        offline = Offline(run, parameters)
        offline.fly(measurements(bag, found, offline.localizer.log))
    table = run.frames.table
    write_tum(Path(out), run.frames.stamps, table[list(POSE)])
    np.savetxt(Path(out).with_suffix(".cov"), table[["var_east", "var_north", "cov_east_north"]])


if __name__ == "__main__":
    main(*sys.argv[1:])
