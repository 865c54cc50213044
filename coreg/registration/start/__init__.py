"""Initial guesses of a scan's pose, from landmarks or networks. They know nothing of the fit."""
