"""Gaussian splats: plain and compressed PLY, and SPZ."""

import gzip
import struct
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coreg import InputError, limits
from coreg.io.formats import isolated
from tests.support.scan_files import damaged, read, refused_bytes, seeded

HARMONIC = 0.28209479


def gaussians(count, seed=0):
    """Return centres, opacities and colours. Every third Gaussian is haze."""
    rng = np.random.default_rng(seed)
    opacities = np.where(np.arange(count) % 3 == 2, 0.01, rng.uniform(0.05, 0.99, count))
    return rng.uniform(-1, 1, (count, 3)), opacities, rng.random((count, 3))


def ply(**elements):
    """Each element is given as its type, its properties' names and its rows."""
    header, body = "ply\nformat binary_little_endian 1.0\n", b""
    for element, (kind, names, rows) in elements.items():
        header += f"element {element} {len(rows)}\n"
        header += "".join(f"property {kind} {name}\n" for name in names)
        body += np.asarray(rows, {"float": "<f4", "uint": "<u4"}[kind]).tobytes()
    return f"{header}end_header\n".encode() + body


def plain(centres, opacities, colours):
    rows = np.column_stack([centres, (colours - 0.5) / HARMONIC, -np.log(1 / opacities - 1)])
    return ply(vertex=("float", [*"xyz", "f_dc_0", "f_dc_1", "f_dc_2", "opacity"], rows))


def compressed(centres, opacities, colours, ranged="xyzrgb"):
    values, bounds = np.hstack([centres, colours]), []
    for start in range(0, len(values), 256):
        chunk = values[start : start + 256, : len(ranged)]
        low, high = chunk.min(axis=0), chunk.max(axis=0) + 1e-6
        chunk[:] = (chunk - low) / (high - low)
        bounds.append([*low, *high])
    position = (values[:, :3] * [2047, 1023, 2047]).round() @ [1 << 21, 1 << 11, 1]
    colour = (255 * np.column_stack([values[:, 3:], opacities])).round() @ 256 ** np.r_[3:-1:-1]
    return ply(
        chunk=("float", [end + name for end in ("min_", "max_") for name in ranged], bounds),
        vertex=("uint", ["packed_position", "packed_color"], np.column_stack([position, colour])),
    )


def spz(centres, opacities, colours, version, count=None):
    fixed = (centres * 4096).round().astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3]
    arrays = [centres.astype("<f2") if version == 1 else fixed]
    for values in (opacities, 0.5 + 0.15 * (colours - 0.5) / HARMONIC, np.zeros(centres.shape)):
        arrays.append((255 * values).round().astype(np.uint8))
    header = b"NGSP" + struct.pack("<IIBBB", version, count or len(centres), 0, 12, 0)
    if version != 4:
        return gzip.compress(b"".join([header, b"\0", *(a.tobytes() for a in arrays)]), mtime=0)
    streams = [pytest.importorskip("zstandard").compress(array.tobytes()) for array in arrays]
    table = [struct.pack("<QQ", len(s), a.nbytes) for s, a in zip(streams, arrays, strict=True)]
    return b"".join([header, struct.pack("<BI12x", len(streams), 32), *table, *streams])


WRITERS = {
    "plain.ply": plain,
    "compressed.ply": compressed,
    "no colour ranges.ply": partial(compressed, ranged="xyz"),
    **{f"{version}.spz": partial(spz, version=version) for version in (1, 3, 4)},
}


@pytest.mark.parametrize("name", WRITERS)
@settings(seeded, max_examples=10)
@given(count=st.integers(1, 700) | st.just(513), seed=st.integers(0, 99))
def test_a_splat_gives_its_visible_centres_and_their_colours(tmp_path, name, count, seed):
    centres, opacities, colours = gaussians(count, seed)
    scan, visible = (
        read(tmp_path, name, WRITERS[name](centres, opacities, colours)),
        opacities > 0.01,
    )
    # Half a step of the coarsest format: ten bits over a range of 2, and 136 levels of colour.
    np.testing.assert_allclose(scan.vertices, centres[visible], atol=1e-3)
    np.testing.assert_allclose(scan.colours, 255 * colours[visible], atol=1.5)


@pytest.mark.parametrize("name", WRITERS)
@settings(seeded, max_examples=30)
@given(data=st.data())
def test_a_damaged_splat_is_points_or_a_named_error(tmp_path, name, data):
    try:
        scan = read(tmp_path, name, damaged(data.draw, WRITERS[name](*gaussians(5))))
    except InputError as error:
        assert str(error).startswith(f"{tmp_path / name}: ") and "\n" not in str(error)
    else:
        assert scan.colours is None or scan.colours.shape == scan.vertices.shape


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize(
    ("count", "cause"), [(limits.MAX_POINTS + 1, "over the limit"), (100_000, "cut short")]
)
def test_spz_that_announces_too_much_is_refused(tmp_path, version, count, cause):
    data = spz(*gaussians(5), version, count)
    assert refused_bytes(lambda: read(tmp_path, "a.spz", data), cause) < 10_000_000


def test_other_causes_are_named(tmp_path, monkeypatch):
    centres, opacities, colours = gaussians(5)
    monkeypatch.setattr(isolated, "find_spec", lambda _: None)
    for name, data, cause in [
        ("a.ply", plain(centres, opacities / 100, colours), "transparent"),
        ("a.spz", spz(centres, opacities, colours, 5), "version 5"),
        ("a.spz", spz(centres, opacities, colours, 3)[:-9], "cut short"),
        ("a.spz", b"NGSP\4" + bytes(27), r"coreg-body\[spz\]"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(tmp_path, name, data)
