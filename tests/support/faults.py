"""Make one of coreg's tasks fail for one scan, in the worker process that runs it."""

import os
import signal
from functools import partial
from importlib import import_module


def crash():
    os.kill(os.getpid(), signal.SIGKILL)


def bug():
    raise KeyError("nobody expected this")


def inject(monkeypatch, module, task, scan, fault):
    monkeypatch.setattr(module, task, partial(_faulty, module.__name__, task, scan, fault))


def _faulty(module, task, scan, fault, *arguments):
    if f"(name='{scan}" in repr(arguments[-1]):
        fault()
    return getattr(import_module(module), task)(*arguments)
