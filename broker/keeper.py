"""Runs Mosquitto, and ends it and removes its folder when the launcher goes: Mosquitto would not notice."""

import os
import shutil
import signal
import subprocess
import sys

from agent.process.children import take_standard_input, when_orphaned


def main(program: str, folder: str) -> int:
    try:
        broker = subprocess.Popen([program, "-c", "mosquitto.conf"], cwd=folder, stdin=subprocess.DEVNULL)
        signal.signal(signal.SIGTERM, lambda *_: broker.terminate())
        when_orphaned(take_standard_input(), broker.terminate)
        status = broker.wait()
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    if sys.platform != "win32" and status == -signal.SIGKILL:  # ends the same way, so that the launcher can say so
        os.kill(os.getpid(), signal.SIGKILL)
    return status if status >= 0 else 128 - status  # as a shell reports a signal


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
