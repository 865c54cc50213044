"""Solve the skinning weights W of a run, and segment by them (Chen et al., Eq. 9-10)."""

from coreg.cli.solver import solver_main

if __name__ == "__main__":
    raise SystemExit(solver_main("weights", __doc__))
