"""The demo: the real system, driven by a simulated field and simulated hardware.

`field` renders photos, `story` says what happens when, `hardware` acts it out for the real agent,
`outcome` reads what the server made of it, and `run` puts them together. `sample` writes the
field as a site folder.
"""
