"""Where the tests find files."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "tests" / "samples"
REAL_DATA = ROOT.parent / "shared" / "data"  # tests that need it are skipped without it
