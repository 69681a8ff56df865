"""Run one job: `point SPEC` solves a point, `plan FILE` does what a plan file describes."""

import sys

from aoptools.errors import InputError


def main(kind: str, argument: str) -> None:
    # Imported here, because a point must not pay for xarray, pandas and matplotlib.
    if kind == "point":
        from aoptools.study.solve import run_point

        run_point(argument)
    else:
        from aoptools.pipeline.jobs import run_planned

        run_planned(argument)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except InputError as error:
        sys.exit(f"Error: {error}")
