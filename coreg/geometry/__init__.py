"""Meshes, point sets and rotations. Knows nothing about bodies."""
