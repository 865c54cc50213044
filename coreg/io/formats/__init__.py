"""Parsers of mesh, point and motion files. They take content, not paths, and raise ValueError."""
