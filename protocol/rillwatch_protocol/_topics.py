"""Each rig's topics lie under its broker user's name, so one access rule covers all rigs."""

import re
from dataclasses import dataclass

from rillwatch_protocol._fields import ProtocolError

USER_PATTERN = r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}"
SERVER_SUBSCRIPTION = "rillwatch/+/up/#"
MOSQUITTO_RIG_ACL = "pattern write rillwatch/%u/up/#\npattern read rillwatch/%u/down/#\n"


@dataclass(frozen=True)
class Topics:
    """The topics of the rig that logs in as `user`."""

    user: str

    def __post_init__(self) -> None:
        if not re.fullmatch(USER_PATTERN, self.user):
            raise ProtocolError(f"{self.user[:80]!r} is no broker user: use up to 64 of A-Z a-z 0-9 _ . -")

    @property
    def messages(self) -> str:
        return f"rillwatch/{self.user}/up/message"

    @property
    def chunks(self) -> str:
        return f"rillwatch/{self.user}/up/chunk"

    @property
    def replies(self) -> str:
        return f"rillwatch/{self.user}/down/message"

    @classmethod
    def of(cls, topic: str) -> "Topics":
        """The topics of the rig that published on `topic`."""
        match = re.fullmatch(r"rillwatch/([^/]+)/up(/.*)?", topic)
        if match is None:
            raise ProtocolError(f"{topic[:200]!r} is not a station's topic")
        return cls(match[1])
