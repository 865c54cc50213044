"""Scores of registrations and models: ``python -m coreg.eval``."""
