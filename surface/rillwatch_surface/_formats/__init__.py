"""Readers and writers of the files that users bring and take away.

Every reader of text stands on `text` (encodings and sizes), `table` (dialects) and `columns` (headings).
All share `units`, `no_data` (codes) and `foreign` (formats that are only named), and tell `reading` what they
understood. `site` reads a site folder through `settings`, `survey`, `constraints`, `marks` and `lens`.
`photo`, `exif` and `video` read pictures, `clouds` and `geotiff` surfaces, and `weather` and `temperature`
a logger's table.
"""
