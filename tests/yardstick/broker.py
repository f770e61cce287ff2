"""As much of the NATS protocol as one request needs, so that the comparison needs no package."""

import socket
from urllib.parse import urlsplit


def request(url: str, subject: str, body: bytes, timeout_seconds: float) -> bytes:
    address = urlsplit(url)
    with (
        socket.create_connection((address.hostname, address.port or 4222), timeout_seconds) as connection,
        connection.makefile("rb") as incoming,
    ):
        incoming.readline()
        opening = f'CONNECT {{"verbose":false}}\r\nSUB _INBOX.y 1\r\nPUB {subject} _INBOX.y {len(body)}\r\n'
        connection.sendall(opening.encode() + body + b"\r\n")
        while not (line := incoming.readline()).startswith(b"MSG "):
            if line.startswith(b"PING"):
                connection.sendall(b"PONG\r\n")
            elif not line.startswith(b"INFO"):
                raise ConnectionError(f"the broker said {line!r} to a request on {subject}")
        return incoming.read(int(line.split()[-1]))
