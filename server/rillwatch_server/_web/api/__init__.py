"""The routes under /api/v1: JSON and files."""
