"""Solve BlendSCAPE's face correctives Q of a run (Chen et al., Eq. 16-19)."""

from coreg.cli.solver import solver_main

if __name__ == "__main__":
    raise SystemExit(solver_main("blendscape", __doc__))
