"""Parsers of mesh, point and motion files. They raise ValueError; callers name the file."""
