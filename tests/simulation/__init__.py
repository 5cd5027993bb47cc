"""A rig's days in seconds: the real agent and the real ingest, with simulated hardware and time.

`world` runs it, `hardware` and `network` are what can break, `faults` breaks them, `weather` makes it rain,
and `audit` compares what the server stored with what truly happened. `year` adds the rarer faults, `server`
restores and stops the database for them, `office` has those of the server's end, and `watch` checks alerts.
"""
