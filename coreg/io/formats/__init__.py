"""Parsers of mesh and point files. Each raises ValueError with the cause; callers name the file."""
