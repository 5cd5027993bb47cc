"""One module for each family of commands, with a `register(app)` that adds them.

A station has only the base install, so a module imports the other packages inside its commands.
"""
