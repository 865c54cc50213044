"""A scan as even samples with normals, without floors or walls. It knows no body model."""
