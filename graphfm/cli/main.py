"""The entry point: turns every way of ending into a message and an exit code."""

import errno
import gc
import logging
import os
import shlex
import signal
import sys
from contextlib import suppress
from types import FrameType

from graphfm.cli.app import invoke
from graphfm.cli.parsing import with_files_read
from graphfm.messages import InputError, log, printable
from graphfm.record import COMMAND

_MOST_PROBLEMS = 200


class _Terminated(SystemExit):
    def __init__(self, by: signal.Signals) -> None:
        super().__init__(128 + by)
        self.signal = by


class _Once(logging.Handler):
    """Says each thing once, on whatever standard error is at the time, so that a progress bar stays whole."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._said:
            self._said.add(text)
            print(text, file=sys.stderr)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Nothing here multiplies matrices.
    gc.set_threshold(2_000_000, 50, 100)  # Imports and large books make many objects and few cycles.
    sys.setswitchinterval(0.0005)  # A thread that comes back from a kernel should not wait long for Python's lock.
    signal.signal(signal.SIGTERM, _terminate)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, _terminate)
    elif signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # As it is under nohup.
        signal.signal(signal.SIGHUP, _terminate)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    code = run(sys.argv[1:])
    gc.freeze()  # Or Python would search them all for cycles on its way out.
    sys.exit(code)


def run(arguments: list[str]) -> int:
    handler = _Once()
    log.addHandler(handler)
    command = COMMAND.set(shlex.join(["graphfm", *arguments]))
    try:
        invoke(with_files_read(arguments))
        sys.stdout.flush()
    except InputError as error:
        for problem in error.problems[:_MOST_PROBLEMS]:
            print(f"error: {printable(problem)}", file=sys.stderr)
        if len(error.problems) > _MOST_PROBLEMS:
            print(f"error: and {len(error.problems) - _MOST_PROBLEMS:,} more.", file=sys.stderr)
        return 2
    except (OSError, MemoryError) as error:
        if _is_closed_pipe(error):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it once more at exit.
            return 1
        print(f"error: {printable(error) or 'out of memory'}. No output file was changed.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _stopped(signal.SIGINT)
    except _Terminated as stop:
        return _stopped(stop.signal)
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    finally:
        COMMAND.reset(command)
        log.removeHandler(handler)
    return 0


def _is_closed_pipe(error: Exception) -> bool:
    """Windows calls it an invalid argument."""
    is_invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and error.filename is None
    return isinstance(error, BrokenPipeError) or (is_invalid and sys.platform == "win32")


def _terminate(number: int, _: FrameType | None) -> None:
    """Unwind, so that unfinished outputs and temporary files are removed."""
    raise _Terminated(signal.Signals(number))


def _stopped(by: signal.Signals) -> int:
    with suppress(OSError):  # The terminal may be gone.
        print(f"error: stopped by {by.name}. No output file is half written.", file=sys.stderr)
    return 128 + by
