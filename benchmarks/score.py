"""`python -m benchmarks.score ESTIMATE.tum FOLDER` scores any trajectory of a EuRoC recording."""

import argparse
import sys
from pathlib import Path

from harness.peers.trajectory import score
from ptctr_vio.core.errors import InputError


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.score")
    parser.add_argument("estimate", type=Path)
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    try:
        for name, value in score(given.estimate, given.folder)._asdict().items():
            print(f"{name}: {value}")
    except (InputError, OSError, ValueError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
