"""isolated.py SOCKET COMMAND, in new namespaces: their loopback gets one port, which leads to that Unix socket."""

import contextlib
import fcntl
import socket
import struct
import subprocess
import sys
import threading

PORT = 1883
SET_INTERFACE_FLAGS = 0x8914
UP = 1


def pump(source, target):
    with contextlib.suppress(OSError):
        while data := source.recv(2**16):
            target.sendall(data)
        target.shutdown(socket.SHUT_WR)


def relay(server, path):
    while True:
        inside, _ = server.accept()
        inside.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        outside = socket.socket(socket.AF_UNIX)
        outside.connect(path)
        for ends in ((inside, outside), (outside, inside)):
            threading.Thread(target=pump, args=ends, daemon=True).start()


if __name__ == "__main__":
    fcntl.ioctl(socket.socket(), SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", UP))
    threading.Thread(target=relay, args=(socket.create_server(("127.0.0.1", PORT)), sys.argv[1]), daemon=True).start()
    sys.exit(subprocess.run(sys.argv[2:]).returncode)
