"""What may lie over the skin."""

from enum import IntEnum


class Cover(IntEnum):
    BARE = 0
    """Also under underwear and swimwear."""
    CLOTH = 1
    SKIRT = 2
    """Cloth around both legs, which a mesh with two legs cannot follow."""
    HAIR = 3
    """Also hats."""
    SHOE = 4
