"""Solve each subject's shape S and rest mesh in a run (Chen et al., Eq. 20-23)."""

from coreg.cli.solver import solver_main

if __name__ == "__main__":
    raise SystemExit(solver_main("shape", __doc__))
