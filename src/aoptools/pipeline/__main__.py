"""Run one job of the workflow."""

import os
import sys

from aoptools.errors import InputError


def main(kind: str, *arguments: str) -> None:
    # Imported here, because a point must not pay for xarray, pandas and matplotlib.
    if kind == "plan":
        from aoptools.pipeline.jobs import run_planned

        run_planned(*arguments)
    else:
        from aoptools.pipeline.point_job import record_failure, run_point

        if kind == "point":
            run_point(*arguments)
        else:
            record_failure(*arguments)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except InputError as error:
        sys.exit(f"Error: {error}")
    # Every file is closed by now, and unloading the modules is a tenth of a short job.
    sys.stdout.flush()
    os._exit(0)
