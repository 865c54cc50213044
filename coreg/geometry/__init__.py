"""Meshes, point sets, searches and rotations. It knows nothing about bodies."""
