"""Workers without processes, and their progress bar."""

import errno
import io
import multiprocessing
import os
import sys

from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress


def test_without_semaphores_the_work_is_done_in_the_process_itself(monkeypatch):
    def missing():
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(multiprocessing, "Lock", missing)
    done = Workers(2, isolated=True).attempts(lambda _: os.getpid(), [1, 2])
    assert list(done) == [os.getpid()] * 2


def test_a_terminal_gets_a_bar(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := io.StringIO())
    terminal.isatty = lambda: True
    with Progress(visible=True) as progress:
        progress.begin("Counting", 1)
        progress.advance()
    assert "Counting: 100%|" in terminal.getvalue()
