"""One scan, from its file to its verdict. It knows nothing of what scans share in training."""
