"""Finding white-on-black targets in a photo, and naming them from the survey."""
