"""Slide a run's registrations until each person's colours agree."""

from coreg.cli.solver import solver_main

if __name__ == "__main__":
    raise SystemExit(solver_main("appearance", __doc__))
