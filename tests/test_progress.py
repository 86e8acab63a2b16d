"""The line that shows on a terminal during a wait."""

import io
import threading

import pytest
from helpers import EXPONENTIAL, MUSA, THREE_OF_SIX, exponential_scenario

import jaxrel
from jaxrel._runtime import progress as _progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.compiling = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "compiling" in text:
            self.compiling.set()
        return super().write(text)


def slow_to_compile(terminal, seconds=60):
    def method(fit, system, level, key):
        terminal.compiling.wait(seconds)
        return jaxrel.Estimate(0.5)

    return method


@pytest.mark.parametrize("job", ["estimate", "estimates", "simulate"])
def test_compiling_shows_on_a_terminal(job, monkeypatch):
    fit, terminal = jaxrel.fit(EXPONENTIAL, MUSA), Terminal()
    monkeypatch.setattr("sys.stderr", terminal)
    method = slow_to_compile(terminal)
    if job == "simulate":
        jaxrel.simulate(exponential_scenario(), {"slow": method}, 10)
        assert "100%" in terminal.getvalue().split("\r")[-1]
    else:
        getattr(fit, job)(THREE_OF_SIX, method if job == "estimate" else [method, jaxrel.MLE("logit")])
        assert terminal.getvalue().rstrip("\r").split("\r")[-1].strip() == ""  # The line is wiped.
    assert terminal.compiling.is_set()


def test_nothing_shows_in_a_pipe_or_when_declined(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_DELAY", 0)
    terminal = Terminal()
    jaxrel.fit(EXPONENTIAL, MUSA).estimate(THREE_OF_SIX, slow_to_compile(terminal, 0.3))
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr", terminal)
    jaxrel.simulate(exponential_scenario(), {"slow": slow_to_compile(terminal, 0.3)}, 10, progress=False)
    assert terminal.getvalue() == ""
