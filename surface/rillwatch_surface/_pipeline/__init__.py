"""The way from an epoch's photos to its result folder, and from a site folder to all of them."""
