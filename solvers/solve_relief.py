"""Slide a run's registrations until the relief of each person's skin agrees."""

from coreg.cli.solver import solver_main

if __name__ == "__main__":
    raise SystemExit(solver_main("relief", __doc__))
