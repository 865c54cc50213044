"""The kinds of cover over the skin: cloth, shoes or hair."""

from enum import IntEnum


class Cover(IntEnum):
    BARE = 0
    """Includes skin under underwear and swimwear."""
    CLOTH = 1
    SKIRT = 2
    """Cloth around both legs, which a mesh with two legs cannot follow."""
    HAIR = 3
    """Includes hats."""
    SHOE = 4
