"""An epoch's way from waiting to measured.

`inputs` says what it is made from, `readiness` when it is queued, `references` what it is compared with,
`measuring` how a worker takes it and hands it back, and `recovery` what happens when a worker dies.
All of them work under the rig's lock.
"""
