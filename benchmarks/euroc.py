"""`python -m benchmarks.euroc BAG FOLDER` writes a recording in the EuRoC layout, for peers."""

import argparse
import sys
from pathlib import Path

from harness.peers.euroc import export
from ptctr_vio.bags.reader import open_bag
from ptctr_vio.configuration.parameters import read_parameters
from ptctr_vio.core.errors import InputError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.euroc")
    parser.add_argument("bag", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--params", help="for the camera's mount, clock and calibration")
    parser.add_argument("--remap", action="append", default=[], metavar="INPUT:=TOPIC")
    parser.add_argument("--keep-jpeg", action="store_true", help="do not turn JPEGs into PNGs")
    given = parser.parse_args()
    try:
        settings = read_parameters(given.params).localizer
        with open_bag(given.bag) as bag:
            for line in export(bag, given.folder, settings, given.remap, given.keep_jpeg):
                print(f"Warning: {line}", file=sys.stderr)
    except (InputError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
