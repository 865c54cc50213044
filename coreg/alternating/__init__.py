"""The blocks of Biharmonic SMPL's coregistration (Chen et al.). They know no run or worker."""
