"""Parsers of mesh, point and motion files. They know no file names, and raise ValueError."""
