"""The networks, on NumPy alone: only `training` may import PyTorch. They know no run."""
