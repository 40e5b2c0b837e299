"""The entry point of `bayes-fclust` and of `python -m bayes_fclust`."""

import os
import sys

from bayes_fclust.cli import main
from bayes_fclust.cli.runtime import INTERRUPTED


def run() -> None:
    try:
        main(prog_name="bayes-fclust")
    except SystemExit as stop:
        if stop.code != INTERRUPTED:
            raise
        # An ordinary exit would wait for a thread that is compiling, which nothing can stop.
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(INTERRUPTED)


if __name__ == "__main__":
    run()
