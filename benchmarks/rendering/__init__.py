"""Large scenes with known truth, drawn by the demo's renderer.

`matte` and `field` are a rig over 72 m², and `plot` is a hand-held square metre. Each writes `site/`, which
is what a user would hand to `rillwatch process`, and `truth/`, which only the scorer reads.

A seed fixes a scene by the order in which random numbers are drawn. Keep that order, or measure the manual's
figures again.
"""
