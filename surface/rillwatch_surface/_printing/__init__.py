"""Coded targets to print: where they stand on the page and in the field, and the PDF."""
