"""Point clouds and GeoTIFFs."""
