"""Solve each scan's registration in a run (Chen et al., Eq. 24-27)."""

from coreg.cli.solver import solver_main

if __name__ == "__main__":
    raise SystemExit(solver_main("registration", __doc__))
