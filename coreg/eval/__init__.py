"""Scores of registrations and models, for `python -m coreg.eval`. It knows no flags."""
