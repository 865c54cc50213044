"""The template, its skeleton, skinning, and the model with its file."""
