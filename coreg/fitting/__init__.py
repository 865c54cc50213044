"""Energies and their solvers, for one scan and a fixed model. It knows no network or run."""
