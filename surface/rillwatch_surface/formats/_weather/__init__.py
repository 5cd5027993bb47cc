"""Rain and temperature from loggers' tables."""
