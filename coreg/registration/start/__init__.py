"""Guesses at a scan's rough pose, from landmarks or networks. They know nothing of the fit."""
