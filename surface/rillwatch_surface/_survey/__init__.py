"""Hand-held photos, from nothing known to first poses in the site's frame, and the checks of a survey."""
