"""Commands that meet with accidents, in real processes.

They are forked from one that has done the imports, which would otherwise take most of the time.
"""

import io
import itertools
import multiprocessing
import os
import resource
import signal
import sys
from importlib import import_module
from pathlib import Path

_forks = multiprocessing.get_context("forkserver")
_forks.set_forkserver_preload([__name__, "fairfare.tests.flows.preloaded"])


def start(arguments, accident=None, *details):
    process = _forks.Process(target=_run, args=([str(one) for one in arguments], accident, details))
    process.start()
    return process


def exit_code(process):
    process.join(300)
    if process.is_alive():
        process.kill()
    return process.exitcode


def killed_after_step(name):
    daily = import_module("fairfare.flows.daily")
    step = getattr(daily, name)
    setattr(daily, name, lambda *arguments, **options: (step(*arguments, **options), _die()))


def killed_before_rename(part, skip=0):
    """Every lasting change to a workspace is a rename; this one is to a path that holds the part."""
    count = itertools.count()

    def watch(event, arguments):
        if event == "os.rename" and part in os.fspath(arguments[1]) and next(count) == skip:
            _die()

    sys.addaudithook(watch)


def killed_before_removal(part):
    def watch(event, arguments):
        if event == "os.remove" and part in os.fspath(arguments[0]):
            _die()

    sys.addaudithook(watch)


def killed_before_printing():
    """The work is done, and the operator has not been told."""
    import_module("fairfare.cli.workspace").print_facts = lambda facts: _die()


def killed_after_logging():
    """MLflow has the points, and the outbox does not know it yet."""
    from mlflow import MlflowClient

    log_batch = MlflowClient.log_batch

    def log_and_die(client, run_id, metrics=(), **others):
        log_batch(client, run_id, metrics, **others)
        if metrics:
            _die()

    MlflowClient.log_batch = log_and_die


def disk_fills_at(part):
    """From the first draft under a path that holds the part, the system fails writes past a few bytes."""
    sys.stdout = sys.stderr = io.StringIO()
    sys.dont_write_bytecode = True  # Python would keep a truncated .pyc file, and later fail to import it.

    def watch(event, arguments):
        if event == "open" and f"{part}/.draft-" in str(arguments[0]):
            resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    sys.addaudithook(watch)


def memory_is_short(log):
    """The system gives the process only 200 MB more."""
    sys.stderr = log.open("w", buffering=1)
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 200 * 2**20,) * 2)


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def _run(arguments, accident, details):
    from fairfare.cli.main import main

    if accident:
        accident(*details)
    main(arguments)
