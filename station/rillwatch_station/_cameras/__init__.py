"""From the cameras' cards into the spool.

`rounds` decides when to look and at what, `visit` is one session with one camera, and `worker` is the
child process (started by `bus`) that alone touches libgphoto2. `ledger` knows every file on every card,
`card` finds what is new on one, `position` says what to do with it, and `condition` how each camera is and
how to heal it.
"""
