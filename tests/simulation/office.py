"""What happens at the server's end beside the rig's own traffic. Each checks its rule as it goes."""

import json
import os
import socket
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest import mock

from sqlalchemy import delete, select

from rillwatch_server._access.passwords import check_password, set_password
from rillwatch_server._access.users import add_user, find_user
from rillwatch_server._broker.embedded import EmbeddedBroker
from rillwatch_server._broker.rights import SERVER_USER
from rillwatch_server._database import Epoch, Notice, Subscription
from rillwatch_server._database.alerts import note_fact
from rillwatch_server._epochs.references import mark_queued, plan
from rillwatch_server._health.sweep import sweep_health
from rillwatch_server._notices.delivery import deliver_notices
from rillwatch_server._notices.outbox import queue_reminders
from rillwatch_server._notices.subscriptions import set_choices, set_urls, subscription_of
from rillwatch_server._rigs.lookup import lock_rig
from rillwatch_server._settings.certificates import Certificate
from tests.certificates import served, write_certificate
from tests.server.rigs import rows
from tests.server.running import Peer
from tests.simulation import faults
from tests.simulation.watch import has_server

_NAMES = "Jürgen Weiß", "Çağla Şen", "Οδυσσέας", "Ёлка"
_PASSWORD = "Größe der Rille"
_NOTICES_EVERY_S = 900
_QUEUED_AGAIN = timedelta(days=20)


@contextmanager
def _broker(tls=None):
    broker = EmbeddedBroker(socket.create_server(("127.0.0.1", 0)), lambda *_: True, tls)
    try:
        yield broker
    finally:
        broker.stop()


@contextmanager
def _ntfy(posts):
    """It refuses the topic "locked". Each post that it takes is noted as (title, priority)."""

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if is_taken := body["topic"] != "locked":
                posts.append((body["title"], self.headers["X-Priority"]))
            self.send_response(200 if is_taken else 403)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Receiver) as server, mock.patch.dict(os.environ, no_proxy="*"):
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield f"ntfy://127.0.0.1:{server.server_port}/rigs/locked?mode=private"
        finally:
            server.shutdown()


def _user(session, name):
    return find_user(session, name) or add_user(session, name, "viewer")


def renew_certificate(world, seconds):
    """Late, so that its end is warned of, and the key before the certificate."""
    cert, key, new = (world.folder / name for name in ("cert.pem", "key.pem", "new.pem"))
    now, watch = world.backend.now(), world.watch
    old = write_certificate(cert, key, now + timedelta(days=world.rng.uniform(-1, 13)))
    settings = world.backend.settings.model_copy(update={"tls_cert_file": cert, "tls_key_file": key})
    watch.check("renew certificate", "certificate", str(cert), replace(world.backend, settings=settings))
    certificate = Certificate(cert, key)
    with _broker(certificate.context) as broker:
        renewed = write_certificate(new, key, now + timedelta(days=90))
        certificate.refresh()
        watch.demand(served(broker.port) == old, "half of a renewed certificate is served")
        new.replace(cert)
        certificate.refresh()
        watch.demand(served(broker.port) == renewed, "the renewed certificate is not served")


def fail_recipient(world, seconds):
    """One of an address's two, while the broker is away too. The other is told of each notice once."""
    posts, stack, end = [], world.cleanup.enter_context(ExitStack()), world.now + seconds
    with world.backend.transaction() as session:
        subscription = subscription_of(session, _user(session, "On call").id)
        set_choices(subscription)
        set_urls(subscription, [stack.enter_context(_ntfy(posts))])
        note_fact(session, "broker", "it cannot be reached", world.backend.now())
    faults.kill_broker(world, 2 * _NOTICES_EVERY_S)
    world.is_on_call = True

    def sweep():
        if not has_server(world):
            return world.after(_NOTICES_EVERY_S, sweep)
        _deliver(world, posts)
        if world.now < end:
            return world.after(_NOTICES_EVERY_S, sweep)
        with world.backend.transaction() as session:
            session.execute(delete(Notice))
            session.execute(delete(Subscription))
        world.is_on_call = False
        return stack.close()

    world.after(120, sweep)


def _deliver(world, posts):
    backend = world.backend
    sweep_health(backend)
    with backend.transaction() as session:
        queue_reminders(session, backend.now())
        unsent = Notice.sent_at.is_(None), Notice.due_at.is_not(None)
        notices = session.execute(select(Notice.title, Notice.severity).where(*unsent)).all()
    posts.clear()
    # An address that fails waits for the next sweep, which comes seconds later.
    while rows(backend, Notice, Notice.due_at <= backend.now()):
        deliver_notices(backend)
    due = [(title, "high" if severity == "critical" else None) for title, severity in notices]
    world.watch.demand(sorted(posts, key=str) == sorted(due, key=str), f"{posts} were sent for {due}")
    world.watch.figures.update(f"notices of {priority or 'normal'} priority" for _, priority in posts)


def publish_retained(world, seconds):
    """A client that subscribes afterwards gets none of them."""
    topic = "rillwatch/north/up/"
    with (
        _broker() as broker,
        Peer(broker.port, "north", "-") as station,
        Peer(broker.port, SERVER_USER, "-") as first,
        Peer(broker.port, SERVER_USER, "-") as late,
    ):
        first.subscribe(f"{topic}#")
        for number in range(20):
            station.client.publish(f"{topic}{number}", bytes(10_000), retain=True)
        for _ in range(20):
            first.inbox.get(timeout=60)
        late.subscribe(f"{topic}#")
        station.client.publish(f"{topic}last", b"last")
        world.watch.demand(late.inbox.get(timeout=60).payload == b"last", "the broker retains messages")


def queue_again(world, seconds):
    """The last weeks' epochs, all at once. Each is measured again, and once."""
    world.watch.measure()
    with world.backend.transaction() as session:
        rig, now = lock_rig(session, world.rig_id), world.backend.now()
        lately = Epoch.rig_id == rig.id, Epoch.status == "ok", Epoch.time.between(now - _QUEUED_AGAIN, now)
        epochs = session.scalars(select(Epoch).where(*lately)).all()
        for epoch in epochs:
            mark_queued(epoch, now)
        plan(session, rig, epochs, now)
    measured = world.watch.measure()
    wrong = {one.record_id: times for one in epochs if (times := measured.count(one.record_id)) != 1}
    world.watch.demand(not wrong, f"queued again, and measured so many times: {wrong}")
    world.watch.figures["epochs queued again"] += len(epochs)


def sign_in(world, seconds):
    """With a name beyond ASCII, in another letter case."""
    name = world.rng.choice(_NAMES)
    with world.backend.transaction() as session:
        set_password(session, _user(session, name), _PASSWORD)
    typed = world.rng.choice([name.upper(), name.lower()])
    user = check_password(world.backend, typed, _PASSWORD, "127.0.0.1")
    world.watch.demand(user is not None and user.name == name, f"{name} cannot sign in as {typed}")
