"""One scan against a fixed model."""
