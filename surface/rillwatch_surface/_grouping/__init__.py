"""Sorts photos into epochs by their cameras' own clocks.

`photos` reads the times. `clock` lays out each camera's, `track` and `pairing` match them two cameras
at a time, `triggers` joins the matches into epochs, `timers` knows backup shots and `timing` dates epochs.
"""
