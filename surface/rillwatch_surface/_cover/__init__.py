"""What hides the soil: vegetation, snow, water, the dark, and drops on a window."""
