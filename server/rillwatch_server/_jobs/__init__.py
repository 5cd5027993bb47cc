"""The job queue, and the worker that takes epochs from it and runs the engine in a child process."""
