"""What a client without a run's keys gets from the ports of that run's processes."""

import contextlib
import socket
import ssl

import psutil
from distributed import Security

from tests.runs import wait_until

PAGES = "/health", "/metrics", "/json/identity.json", "/info/main/logs.html", "/status"


def ports(processes):
    found = set()
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            found |= {c.laddr for c in process.net_connections() if c.status == psutil.CONN_LISTEN}
    return found


def answer(port, request=b"", context=None):
    """The first bytes that come back. dask greets every client that it admits."""
    host = "127.0.0.1" if port.ip in ("0.0.0.0", "::") else port.ip
    with contextlib.ExitStack() as stack:
        link = stack.enter_context(socket.create_connection((host, port.port), timeout=60))
        try:
            link = stack.enter_context(context.wrap_socket(link)) if context else link
            link.sendall(request)
            return link.recv(1000)
        except (ssl.SSLError, ConnectionError):
            return b""


def _is_web(port):
    return answer(port, b"GET / HTTP/1.0\r\n\r\n").startswith(b"HTTP/")


def assert_refused(processes, servers):
    """These processes have so many schedulers, nannies and workers, and none admits a stranger."""
    other_keys = Security.temporary().get_connection_args("client")["ssl_context"]
    no_keys = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for context in (other_keys, no_keys):  # the server must refuse, and not the client
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    wait_until(lambda: sum(not _is_web(port) for port in ports(processes)) >= servers)
    guarded = set()
    for port in ports(processes):
        replies = [answer(port, f"GET {page} HTTP/1.0\r\n\r\n".encode()) for page in PAGES]
        if _is_web(port):
            assert port.ip == "127.0.0.1"
            assert {reply.split()[1] for reply in replies} == {b"404"}
            continue
        assert all(reply[:1] in (b"", b"\x15") for reply in replies)  # nothing, or TLS's alert
        assert answer(port, context=other_keys) == answer(port, context=no_keys) == b""
        guarded.add(port.port)
    assert len(guarded) == servers
