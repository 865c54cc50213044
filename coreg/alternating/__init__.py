"""The blocks of Biharmonic SMPL's coregistration (Chen et al.), one module each."""
