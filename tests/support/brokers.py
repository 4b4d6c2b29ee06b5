"""Real brokers on loopback, and plain clients to watch them with."""

import asyncio
import contextlib
import socket
import subprocess

import aiomqtt

from broker.access_list import password_line
from broker.launch import LOOPBACK, free_port
from support.commands import wait_for
from support.needs import needs


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


class OwnBroker:
    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.port, self._process = folder, free_port(), None
        self.url = f"mqtt://{LOOPBACK}:{self.port}"

    def start(self, *settings, password=None, as_given=False):
        lines = [f"listener {self.port} {LOOPBACK}", "set_tcp_nodelay true", "user root", *settings]
        if password:
            (self.folder / "passwords").write_text(password_line("ada", password))
        if not as_given:
            lines.append("password_file passwords" if password else "allow_anonymous true")
        (self.folder / "conf").write_text("\n".join(lines) + "\n")
        self._process = subprocess.Popen([needs("mosquitto"), "-c", "conf"], cwd=self.folder, stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port))
        return self

    def start_with_tls(self):
        """By the steps of mosquitto-tls(7), for the host localhost. The authority is in ca.crt."""
        for step in (
            "req -new -x509 -nodes -newkey rsa:2048 -extensions v3_ca -keyout ca.key -out ca.crt -subj /CN=ca",
            "req -new -nodes -newkey rsa:2048 -keyout server.key -out server.csr -subj /CN=localhost",
            "x509 -req -in server.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out server.crt",
        ):
            subprocess.run([needs("openssl"), *step.split()], cwd=self.folder, check=True, capture_output=True)
        return self.start("certfile server.crt", "keyfile server.key")

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()


def client_for(access):
    return aiomqtt.Client(access.host, access.port, username=access.username, password=access.password)


async def messages_within(client, seconds):
    found = []
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            async for message in client.messages:
                found.append(message)
    return found
