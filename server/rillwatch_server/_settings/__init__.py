"""The server's settings, its own folder, addresses, certificates and log."""
