"""The `safe-cbf` command. It exits with 0 on success, 1 on a failed check and 2 on bad input."""

import os
import signal
from collections.abc import Sequence

from ..errors import InputError
from .arguments import build_parser
from .console import complain

BAD_INPUT = 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    # The matrices are small: more threads only slow them down and change their rounding.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    try:
        args = build_parser().parse_args(argv)
        from . import commands  # only now, so that --help is quick

        return int(getattr(commands, args.command)(args))
    except KeyboardInterrupt:
        complain("interrupted")
        return 128 + signal.SIGINT
    except InputError as error:
        complain(str(error))
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except Exception as error:
        # Python's own exit code would be 1, which here means an unsafe run.
        if os.environ.get("SAFE_CBF_TRACEBACK"):
            raise
        complain(f"unexpected {type(error).__name__}: {error} (SAFE_CBF_TRACEBACK=1 shows where)")
    return BAD_INPUT
