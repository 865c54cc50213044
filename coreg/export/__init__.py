"""A model or run put to use: other formats, new poses, measurements and other topologies."""
