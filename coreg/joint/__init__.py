"""JOMS: one objective over the model, poses, shapes and correspondences (Zeitvogel et al.)."""
