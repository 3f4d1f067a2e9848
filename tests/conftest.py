"""What all the folders of tests share. This file also lets them import `oracle`."""

import oracle
import pytest

from tkgk import _core
from tkgk._cli import main


def pytest_addoption(parser):
    parser.addoption("--seed-shift", type=int, default=0, help="draw other random inputs")


def pytest_configure(config):
    oracle.seed_shift = config.getoption("--seed-shift")


@pytest.fixture(params=_core.supported_kernels())
def kernel(request, monkeypatch):
    monkeypatch.setenv("TKGK_KERNEL", request.param)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, and returns what it prints."""
    monkeypatch.chdir(tmp_path)

    def call(line, code=0):
        assert main(line.split()) == code
        out, err = capsys.readouterr()
        assert len(err.splitlines()) == (code > 0)
        return out + err

    return call
