"""A worker process. It reads a runner and then jobs, a line each, and answers in JSON lines."""

import gc
import json
import os
import queue
import threading
from typing import Any

from agent.errors import ConsensimError
from agent.process.children import take_standard_input
from consensim.sweeps.jobs import JobRunner, as_json

OBJECTS_BETWEEN_COLLECTIONS = 100_000  # a job makes many small objects, and hardly any garbage


def main() -> None:
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # a plugin may print
    from_parent = take_standard_input()
    lines = queue.SimpleQueue[bytes]()

    def read() -> None:
        for line in from_parent:
            lines.put(line)
        os._exit(0)  # the parent has gone, or has no more use for us

    def answer(**message: Any) -> None:
        print(as_json(message), file=answers)

    threading.Thread(target=read, daemon=True).start()
    try:
        runner = JobRunner.unpack(lines.get().decode())
        while True:
            job = json.loads(lines.get())
            answer(rows=runner.carry_out(job, threading.Event(), lambda runs: answer(advance=runs)))
    except ConsensimError as error:
        answer(error=str(error))
        threading.Event().wait()


if __name__ == "__main__":
    main()
