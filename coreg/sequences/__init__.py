"""Takes: the frames of one moving person, tracked through time. It knows no training."""
