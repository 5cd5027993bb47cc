"""Results for other programs and for people: rasters, clouds, tables, a cube, pictures and the report."""
