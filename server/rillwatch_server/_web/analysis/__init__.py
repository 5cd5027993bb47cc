"""Puts a request's question to the surface library. The API and the pages present the same answers."""
