"""Who may use which topic, the embedded broker, and the files that tell Mosquitto the same."""
