"""What the site's, the server's and the station's settings share. It is for Rillwatch's own packages only."""

from rillwatch_config._faults import Fault, first_fault
from rillwatch_config._toml import TomlError, encoding_of, read_toml

__all__ = ["Fault", "TomlError", "encoding_of", "first_fault", "read_toml"]
