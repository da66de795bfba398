"""What is public keeps its names and signatures."""

from public_surface import LISTING, listing


def test_the_public_surface_is_the_listed_one():
    listed, found = set(LISTING.read_text(encoding="utf-8").splitlines()), set(listing())
    assert not listed - found, "these are gone or changed, which may break users' code"
    assert not found - listed, "these are new; if users need them, run python tests/public_surface.py"
