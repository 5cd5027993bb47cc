"""Tips, gaps and triggers.

`watch` keeps the controller set up and hears it, `rain_log` records what it reports, `gaps` what it may
have missed, and `dating` says when that happened. `book` holds each trigger and which cameras have answered
it, `placement` says which one a new shot answers, and `leftovers` finds one for the shots that had none.
`timer` stands in for the controller on a rig with no relay.
"""
