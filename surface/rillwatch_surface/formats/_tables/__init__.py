"""Tables in any dialect: their headings, units, times and no-data codes."""
