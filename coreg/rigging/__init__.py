"""A user's rigged mesh, and how it becomes a model to train. It knows no fitting or run."""
