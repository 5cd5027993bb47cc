import socket
from urllib.parse import urlsplit

import psutil


def test_an_answers_body_does_not_wait_for_its_header_to_be_acknowledged(web):
    web.stranger().get("/sign-in").raise_for_status()
    (accepted,) = (
        one
        for one in psutil.Process().net_connections()
        if one.raddr and one.laddr.port == urlsplit(web.url).port
    )
    with socket.fromfd(accepted.fd, accepted.family, accepted.type) as connection:
        assert connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
