"""Starts the other parts of the server, watches them, and stops them."""
