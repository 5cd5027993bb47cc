"""Hands one notice to one service, in the form and at the length that the service takes."""

import hashlib
import json
import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import apprise
from apprise.plugins.email import NotifyEmail
from apprise.plugins.gotify import NotifyGotify
from apprise.plugins.ntfy import NotifyNtfy
from apprise.plugins.pushover import NotifyPushover

from rillwatch_server._notices.subscriptions import apprise_complaints, service

_TYPES = {
    "info": apprise.NotifyType.INFO,
    "warning": apprise.NotifyType.WARNING,
    "critical": apprise.NotifyType.FAILURE,
}
_WITH_PRIORITY = NotifyNtfy, NotifyGotify, NotifyPushover
_URGENT_MAIL = {"X-Priority": "1", "Importance": "high"}
# Giving up on a message that is then delivered sends it twice. Mail servers pause to greet and to scan.
_CONNECT_S, _ANSWER_S, _MAIL_S = 10, 30, 60
_NTFY_BYTES, _NTFY_JSON_BYTES = 4096, 7800  # it turns a longer message into an attachment
_PARTS_OF_A_URL = re.compile(r"[/:@?&=,;\s]+")


@dataclass(frozen=True, kw_only=True)
class Message:
    title: str
    text: str
    link: str
    severity: str


def send(url: str, message: Message, reached: set[str]) -> str | None:
    """None if every recipient has it, or else why not. Those in `reached` are passed over, and join it."""
    if (target := _prepared(url, message)) is None:
        return "the address is not valid"
    # Apprise asks these of each recipient, but by itself remembers only within one call.
    target.is_delivered = lambda key, *_, **__: _digest(key) in reached
    target.mark_delivered = lambda key, *_, **__: reached.add(_digest(key))
    with apprise_complaints() as complaints:
        sent = apprise.Apprise(target).notify(
            _fitted(target, message),
            message.title,
            _TYPES[message.severity],
            body_format=apprise.NotifyFormat.TEXT,
        )
    complaint = " ".join(" ".join(complaints).split())
    return None if sent else complaint or "the service did not take it"


def for_the_log(url: str, complaint: str) -> str:
    """With no part of the address. Whoever knows a topic's name can read it and write to it."""
    rest = url.partition("://")[2]
    parts = {part for text in (rest, unquote(rest)) for part in _PARTS_OF_A_URL.split(text)}
    keys = set(re.findall(r"[?&](\w+)=", url))
    for part in sorted(parts - keys - {""}, key=len, reverse=True):
        complaint = re.sub(rf"(?i)(?<!\w){re.escape(part)}(?!\w)", "***", complaint)
    return f"{url.partition('://')[0]}: {complaint}"


def _prepared(url: str, message: Message) -> Any:
    """What the address itself says is left as it is."""
    target: Any = service(url)
    urgent, given = message.severity == "critical", set(re.findall(r"[?&](\w+)=", url.lower()))
    if urgent and isinstance(target, _WITH_PRIORITY) and "priority" not in given:
        target = service(f"{url}{'&' if '?' in url else '?'}priority=high")
    if target is None:
        return None
    is_mail = isinstance(target, NotifyEmail)
    if "cto" not in given:  # mail has this one for every step
        target.socket_connect_timeout = _MAIL_S if is_mail else _CONNECT_S
    if "rto" not in given:
        target.socket_read_timeout = _ANSWER_S
    if is_mail:
        target.headers = (_URGENT_MAIL if urgent else {}) | target.headers
        # Each gets a mail of their own. One refused copy would fail, and so repeat, the mail of all.
        copies = sorted((target.cc | target.bcc) - {address for _, address in target.targets})
        target.targets += [(target.names.get(address, False), address) for address in copies]
        target.cc, target.bcc = set(), set()
    if hasattr(target, "click") and not target.click:  # ntfy opens this on a tap
        target.click = message.link
    return target


def _fitted(target: Any, message: Message) -> str:
    """The text is cut, and never the link after it."""
    shares_room = target.title_maxlen <= 0 or target.overflow_amalgamate_title
    room = target.body_maxlen - (len(message.title) + 2) * shares_room

    def fits(body: str) -> bool:
        if isinstance(target, NotifyNtfy):
            in_json = len(json.dumps([message.title, body]))
            return len(body.encode()) <= _NTFY_BYTES and in_json <= _NTFY_JSON_BYTES
        return len(body) <= room

    body, kept = f"{message.text}\n{message.link}", len(message.text)
    while kept and not fits(body):
        kept = kept * 19 // 20
        body = f"{message.text[:kept].rstrip()}...\n{message.link}" if kept else message.link
    return body


def _digest(recipient: object) -> str:
    return hashlib.sha256(repr(recipient).encode()).hexdigest()[:16]
