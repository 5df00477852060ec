"""Ctrl-C while HiGHS is solving."""

import os
import signal
import subprocess
import sys
import threading
import time

import highspy
import numpy as np
import pyomo.core as pyo
import pytest
from pyomo.contrib.solver.common.results import TerminationCondition

from fairfare.models.dispatch.flow_lp import run_highs
from fairfare.models.interruptible import interruptible, solver_is_running


@pytest.fixture(autouse=True)
def _ctrl_c_raises():
    """A shell may have started the tests with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)
    while solver_is_running():  # A later test's command would otherwise end the process.
        time.sleep(0.01)


def market_split(items):
    """With 50 items, this kind of integer program takes branch and bound many hours."""
    weights = np.random.default_rng(0).integers(100, size=(6, items)).tolist()
    model = pyo.ConcreteModel()
    model.chosen = pyo.Var(range(items), domain=pyo.Binary)
    model.halves = pyo.ConstraintList()
    for row in weights:
        model.halves.add(sum(weight * model.chosen[at] for at, weight in enumerate(row)) == sum(row) // 2)
    model.goal = pyo.Objective(expr=model.chosen[0])
    return model


def test_ctrl_c_stops_highs(monkeypatch):
    run, ended, pressed, statuses = highspy.Highs.run, threading.Event(), [], []

    def press_once(_event):
        if not pressed:
            pressed.append(True)
            os.kill(os.getpid(), signal.SIGINT)

    def watched(solver):
        solver.cbMipInterrupt += press_once
        run(solver)
        statuses.append(solver.getModelStatus())
        ended.set()

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(highspy.Highs, "run", watched)
        run_highs(market_split(50), time_limit=60.0)
    assert ended.wait(120) and statuses == [highspy.HighsModelStatus.kInterrupt]
    assert run_highs(market_split(4)).termination_condition == TerminationCondition.provenInfeasible


def test_a_solver_that_cannot_be_cancelled_is_not_waited_for():
    released, waits = threading.Event(), []

    def solve():
        os.kill(os.getpid(), signal.SIGINT)
        waits.append(released.wait(60))

    with pytest.raises(KeyboardInterrupt):
        interruptible(solve)
    assert not waits and solver_is_running()
    released.set()


STUCK_COMMAND = """
import os, signal, threading
from fairfare.cli.main import app, main
from fairfare.models import interruptible

@app.command()
def stuck():
    interruptible.interruptible(lambda: (os.kill(os.getpid(), signal.SIGINT), threading.Event().wait()))

signal.signal(signal.SIGINT, signal.default_int_handler)
interruptible._GRACE_SECONDS = 0
main(["stuck"])
"""


def test_a_command_exits_on_ctrl_c_although_its_solver_never_ends():
    assert subprocess.run([sys.executable, "-c", STUCK_COMMAND], timeout=120, check=False).returncode == 130


def test_a_solvers_error_reaches_its_caller():
    with pytest.raises(ZeroDivisionError):
        interruptible(lambda: 1 / 0)
