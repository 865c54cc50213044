"""Sampled people and a simulated scanner."""
