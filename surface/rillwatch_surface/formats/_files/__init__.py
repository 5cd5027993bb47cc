"""Files as bytes and as text: finding them, knowing their kind, and reporting what was read."""
