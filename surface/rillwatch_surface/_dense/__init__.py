"""A height for every cell: a coarse sweep, refinement against all photos at once, and gridding."""
