"""A user's mesh or character, tied to a model by registering it. It knows no training."""
