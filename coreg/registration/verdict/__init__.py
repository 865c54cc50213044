"""How well a finished fit agrees with its scan. It knows nothing of how the fit was found."""
