"""The bundle adjustment, its control and its precision."""
