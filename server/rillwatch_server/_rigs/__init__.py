"""What people do to a rig: register it, change its site, log visits, send commands, fetch its settings."""
