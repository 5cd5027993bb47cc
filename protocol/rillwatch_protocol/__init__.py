"""The topics and messages that stations and the server exchange."""
