"""A scan's colours, and baking them into vertex colours and textures. It knows no fitting."""
