from pathlib import Path

import pytest

from tests.pretend_device import pretending, register, serving_the_host

ROOT = Path(__file__).parent.parent


def pytest_sessionstart():
    register()


@pytest.fixture(scope="session")
def data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("needs the data sets in ../shared/data")
    return folder


@pytest.fixture
def command(capsys):
    """Run `pgm-post` in this process: returns its exit status, output and error output."""
    from pgm_post.cli import main

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return (status, *capsys.readouterr())

    return run


@pytest.fixture(params=["kernels", "device"])
def both_paths(request, monkeypatch):
    """Run a test on the CPU's kernels, and again with each new model on the pretend device."""
    if request.param == "kernels":
        yield
        return
    with pretending():
        serving_the_host(monkeypatch)
        yield
