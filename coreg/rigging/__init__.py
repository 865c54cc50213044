"""A user's rigged mesh, and its conversion to a trainable model. It knows no fitting or runs."""
