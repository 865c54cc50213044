"""Solve the shape space and joint regressor of a run (Chen et al., Section 4.7)."""

from coreg.cli.solver import solver_main

if __name__ == "__main__":
    raise SystemExit(solver_main("shape_space", __doc__))
