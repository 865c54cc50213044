"""Training and registration runs: scheduling, checkpoints and results."""
