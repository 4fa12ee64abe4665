"""The entry point: arguments in, and an exit status out."""

import os
import signal
import sys
from collections.abc import Sequence

from ptctr_vio.core.errors import BAD_INPUT, INTERRUPTED, InputError
from ptctr_vio.core.signals import held


def main(argv: Sequence[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The matrices are tiny.
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:  # As under nohup.
            signal.signal(number, signal.default_int_handler)
    try:
        with held():
            from ptctr_vio.cli.arguments import joined, parser

            arguments = parser().parse_args(joined(sys.argv[1:] if argv is None else argv))
            from ptctr_vio.cli import commands
        return commands.run(arguments)
    except (InputError, OSError) as error:
        problem, status = commands.printable(str(error)), BAD_INPUT
    except KeyboardInterrupt:
        problem, status = "interrupted; nothing was written", INTERRUPTED
    print(f"ptctr-vio: {problem}", file=sys.stderr)
    return status
