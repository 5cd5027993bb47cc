"""From a station's message to a committed fact and its receipt.

`link` talks to the broker and `handler` decides the replies. `records` and `uploads` store the two kinds
of thing that arrive, and `rejects` keeps aside what is neither. `gauges` and `counts` make the rain add
up to what one controller counted, and `marks` shows a station what a restore has lost. `carried` and
`archive` bring a spool or a site folder in by the same steps.
"""
