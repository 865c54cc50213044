"""Training of the networks, with PyTorch (the extra `learn`). It knows no run."""
