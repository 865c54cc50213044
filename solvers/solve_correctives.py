"""Solve the pose correctives B of a run (Chen et al., Eq. 12-15)."""

from coreg.cli.solver import solver_main

if __name__ == "__main__":
    raise SystemExit(solver_main("correctives", __doc__))
