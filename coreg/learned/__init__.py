"""Networks that start a fit. Running them needs NumPy alone; `training` needs PyTorch."""
