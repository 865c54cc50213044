"""Run folders: their jobs, checkpoints, results and workers. It knows no solver."""
