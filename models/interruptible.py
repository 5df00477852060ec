"""Letting Ctrl-C stop a solver that is written in C++.

Python handles a signal only when its main thread runs Python code. A solver that occupies the main thread
therefore delays Ctrl-C, and HiGHS also discards it if it arrives during one of its callbacks.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

_Result = TypeVar("_Result")

_THREAD_NAME = "fairfare solver"
_POLL_SECONDS = 0.2  # On Windows, a wait without a timeout cannot be interrupted.
_GRACE_SECONDS = 1.0  # Presolve and a MIP's root LP do not look for a cancellation, and are not waited for.


def interruptible(solve: Callable[[], _Result], cancel: Callable[[], object] | None = None) -> _Result:
    """Return `solve()`, which runs in another thread so that the main thread can handle signals.

    Args:
        solve: The call into the solver. It must release the global interpreter lock.
        cancel: Asks the solver to stop. A solver that does not stop soon is left to end in the background,
            and Python waits for it at exit. A daemon thread would make the process abort there.
    """
    if threading.current_thread() is not threading.main_thread():
        return solve()
    future: Future[_Result] = Future()

    def work() -> None:
        try:
            future.set_result(solve())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=work, name=_THREAD_NAME)
    try:
        thread.start()
        while not future.done():
            wait([future], _POLL_SECONDS)
    except BaseException:  # Ctrl-C, or Prefect's cancellation of a run
        if cancel:
            cancel()
        wait([future], _GRACE_SECONDS)
        raise
    thread.join()
    return future.result()


def solver_is_running() -> bool:
    """Return whether an interrupted solver has yet to end."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
