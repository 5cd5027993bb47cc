"""The demo: a simulated field and its hardware, and the run that drives the real system with them."""
