"""A lens from photos of a target field: features are found, named across photos, and adjusted."""
