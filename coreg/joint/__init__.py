"""JOMS: one objective over model, poses and matches (Zeitvogel et al.). It knows no run."""
