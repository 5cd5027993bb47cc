"""Where each camera stood: tie points, the bundle adjustment, its control and its precision."""
