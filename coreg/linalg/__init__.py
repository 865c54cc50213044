"""Array back ends, compiled kernels and solvers. It knows nothing about meshes or bodies."""
