"""Array back end and solvers. Knows nothing about meshes or bodies."""
