import sys

from ptctr_vio.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
