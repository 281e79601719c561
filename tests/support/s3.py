"""An S3 server on loopback, with dummy keys, and a slow link to it."""

import os
import select
import socket
import socketserver
import sys
import threading
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import s3fs

from support.processes import free_port, is_listening, running, wait_until

KEYS = {"key": "dummy-key-id", "secret": "dummy-secret-value"}


@contextmanager
def serving_s3(log):
    """Yields the port, a process's environment to use it, and its files. It has one `bucket`."""
    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("AWS_")} | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEYS["key"],
        "AWS_SECRET_ACCESS_KEY": KEYS["secret"],
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    server = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port]
    with running(server, log, env=environment):
        wait_until(lambda: is_listening(port), 60)
        files = s3fs.S3FileSystem(endpoint_url=endpoint, use_listings_cache=False, **KEYS)
        files.mkdir("bucket")
        yield SimpleNamespace(port=port, environment=environment, files=files)


@contextmanager
def delayed(port, seconds):
    """Yields a port that passes each request on to `port` after a delay."""

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as server:
                other = {self.request: server, server: self.request}
                while data := (sender := select.select(other, [], [])[0][0]).recv(65536):
                    time.sleep(seconds * (sender is self.request))
                    other[sender].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as relay:
        relay.daemon_threads = True
        threading.Thread(target=relay.serve_forever, args=[0.05]).start()
        try:
            yield relay.server_address[1]
        finally:
            relay.shutdown()
