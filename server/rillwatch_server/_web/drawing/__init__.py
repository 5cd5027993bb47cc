"""Charts, map layers and small photos."""
