"""Keeping years of data safe and within bounds.

`holdings` lists and checks the files that the database names. `backup` copies them along with a `dump` of
the database, and brings both back. `retention` thins old storms, and `discards` removes what nothing names.
"""
