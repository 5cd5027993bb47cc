"""From the cameras' cards into the spool.

`rounds` decides when to look and at what, `visit` is one session with one camera, and `worker` is the
child process (started by `bus`) that alone touches libgphoto2. `ledger` knows every file on every card,
`position` what to do with one camera's, and `condition` how each camera is and how to heal it.
"""
