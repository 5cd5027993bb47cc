"""A rig's past, read from the database and the store in the shapes that charts and analyses need."""
