"""Photos, videos and lens files."""
