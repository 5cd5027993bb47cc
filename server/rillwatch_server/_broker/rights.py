"""Broker users, their passwords and their topics. The same rules hold on Mosquitto and embedded."""

import base64
import hashlib
import hmac
import secrets

from rillwatch_protocol import MAX_CHUNK_BYTES, MOSQUITTO_RIG_ACL, SERVER_SUBSCRIPTION

SERVER_USER = "rillwatch-server"
MAX_PACKET_BYTES = 2 * MAX_CHUNK_BYTES
# Mosquitto's own count, and the only one that all its releases read. It is enough for random passwords.
_ROUNDS = 101


def hash_password(password: str, salt: bytes | None = None) -> str:
    """In the form of Mosquitto's password file."""
    salt = salt or secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ROUNDS)
    return f"$7${_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def password_fits(password: str, stored: str) -> bool:
    return hmac.compare_digest(hash_password(password, base64.b64decode(stored.split("$")[3])), stored)


def may_publish(user: str, topic: str) -> bool:
    return user == SERVER_USER or topic.startswith(f"rillwatch/{user}/up/")


def may_receive(user: str, topic: str) -> bool:
    """`topic` may be a filter: a wildcard after the rig's own prefix stays inside it."""
    return user == SERVER_USER or topic.startswith(f"rillwatch/{user}/down/")


def mosquitto_acl(server_user: str) -> str:
    server = f"user {server_user}\ntopic read {SERVER_SUBSCRIPTION}\ntopic write rillwatch/+/down/#\n"
    return f"{MOSQUITTO_RIG_ACL}\n{server}"
