import gc
import os

import pytest
from hypothesis import HealthCheck, settings
from wandb_server import KEY, Server

os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", MPLBACKEND="Agg")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_runtest_setup():
    """Hide what earlier tests left, torch and Lightning above all, from the collector. A full pass took 1.5 seconds."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def one_composition_per_run():
    """Hydra composes each config twice, first only to read `hydra.mode`. No test sets it; subprocesses still ask."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hydra._internal.hydra.Hydra.get_mode", lambda *_, **__: None)
        yield


@pytest.fixture
def variables(tmp_path, monkeypatch):
    """Sets environment variables, or unsets those given as None, for a wandb that knows none of the user's files."""
    import wandb  # slow to load

    def set_all(**values):
        wandb.teardown()  # it reads them once
        private = {f"WANDB_{kind}_DIR": tmp_path / "wandb-home" for kind in ("CONFIG", "CACHE", "DATA")}
        private |= {"NETRC": tmp_path / "netrc", "WANDB_API_KEY": None, "WANDB_IDENTITY_TOKEN_FILE": None}
        for name, value in (private | {"WANDB_BASE_URL": None} | values).items():
            monkeypatch.delenv(name, raising=False) if value is None else monkeypatch.setenv(name, str(value))

    yield set_all
    wandb.teardown()


@pytest.fixture
def server(variables):
    """A W&B server on loopback, with the user logged in to it."""
    server = Server()
    variables(WANDB_BASE_URL=server.url, WANDB_API_KEY=KEY, WANDB_MODE=None)
    yield server
    server.silent_on = None
    server.closing.set()
    variables()  # ends the client's service while its server is still there
    server.close()
