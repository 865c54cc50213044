"""Solve the part transforms of a run: each scan's pose, and each subject's joints."""

from coreg.cli.solver import solver_main

if __name__ == "__main__":
    raise SystemExit(solver_main("parts", __doc__))
