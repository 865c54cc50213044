"""Random outfits."""

from coreg.synthetic.outfits import Outfit
from coreg.synthetic.wardrobe import HELD_OUT


def test_training_and_testing_share_no_garment(rng):
    def worn(held_out):
        outfits = (Outfit.random(rng, True, held_out) for _ in range(400))
        return {each.name.split("/")[1] for outfit in outfits for each in outfit.worn}

    assert worn(True) == HELD_OUT and worn(False).isdisjoint(HELD_OUT)
