"""Each rig's state, worked out from stored facts.

`gather` reads the `facts`, the modules of `rules/` turn them into findings without the database, and
`alerts` opens and closes a row for each finding. Telling people is a separate step, in `_notices`.
"""
