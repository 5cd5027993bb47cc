"""Where each camera stood: tie points, first poses, and their way through the adjustment."""
