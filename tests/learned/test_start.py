"""The shipped start network."""

from coreg.learned.start import START_PATH


def test_the_shipped_weights_are_small():
    assert 1e6 < sum(path.stat().st_size for path in START_PATH.parent.glob("*.npz")) < 5e6
