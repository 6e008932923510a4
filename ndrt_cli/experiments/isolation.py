"""Run a solver in a process of its own, which is given A, y and k and nothing else.

There it can neither see the true signal nor spoil the instance, and a hang or a crash costs one
row. The process is kept for the next solve, so imports are paid once and off the clock.
"""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import IO, Any

from ndrt_cli.common.errors import InputError, RunError
from ndrt_cli.runtime.processes import (
    ONE_THREAD,
    end_group_with_this_process,
    kill_with_children,
    serve_parent,
)

_POLL_SECONDS = 0.5
_CHILD = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _serve; _serve()"


class Isolated:
    """Calls the function that `prepare` returns. Both run in the other process."""

    def __init__(self, prepare: Callable[[], Callable[..., Any]]) -> None:
        self._prepare = prepare
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", _CHILD, str(os.getpid()), *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,  # so that its children can be ended as a group
        )
        self._replies: SimpleQueue[Any] = SimpleQueue()
        listen = (self._process.stdout, self._replies)
        threading.Thread(target=_forward, args=listen, daemon=True).start()
        self._ask(self._prepare, None)

    def call(self, arguments: tuple[Any, ...], timeout: float | None) -> Any:
        """Raises TimeoutError after `timeout` seconds, and RunError if the call fails."""
        if self._process is None:
            self.start()
        return self._ask(arguments, timeout)

    def close(self) -> None:
        if process := self._process:
            self._process = None
            kill_with_children(process.pid)
            process.wait()
            with suppress(OSError):
                process.stdin.close()  # type: ignore[union-attr]

    def _ask(self, request: Any, timeout: float | None) -> Any:
        process = self._process
        assert process and process.stdin
        with suppress(OSError):  # a process that has died shows in the reply
            _send(request, process.stdin)
        reply = self._wait_for_reply(process, timeout)
        if isinstance(reply, EOFError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(1)
            self.close()
            raise RunError(f"the solver's process died, with exit code {process.returncode}")
        if isinstance(reply, Exception):
            raise reply
        return reply

    def _wait_for_reply(self, process: "subprocess.Popen[bytes]", timeout: float | None) -> Any:
        """A child of the solver can hold the pipe open, so the process itself is watched too."""
        deadline = time.monotonic() + (timeout or math.inf)
        while (left := deadline - time.monotonic()) > 0:
            has_ended = process.poll() is not None
            with suppress(Empty):
                return self._replies.get(timeout=min(left, _POLL_SECONDS))
            if has_ended:
                return EOFError()
        self.close()
        raise TimeoutError


def _send(message: Any, stream: IO[bytes]) -> None:
    pickle.dump(message, stream, protocol=5)
    stream.flush()


def _forward(stream: IO[bytes], replies: SimpleQueue[Any]) -> None:
    with stream, suppress(EOFError, pickle.UnpicklingError):
        while True:
            replies.put(pickle.load(stream))
    replies.put(EOFError())


def _serve() -> None:
    end_group_with_this_process()
    serve_parent(int(sys.argv[1]))
    del sys.argv[1:]
    requests = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the solver prints goes to stderr
    function = None
    with suppress(EOFError, BrokenPipeError):
        while True:
            request = pickle.load(requests)
            reply = None
            try:
                if function:
                    reply = function(*request)
                else:
                    function = request()
            except (InputError, RunError) as error:
                reply = type(error)(str(error))
            sys.stdout.flush()
            _send(reply, replies)
