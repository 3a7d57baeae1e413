import pytest

from tests.federation.rig import SITES, Federation


@pytest.fixture
def federation(tmp_path):
    """Nothing runs yet."""
    with Federation(tmp_path) as made:
        yield made


@pytest.fixture(scope="session")
def _standing(tmp_path_factory):
    with Federation(tmp_path_factory.mktemp("standing")) as made:
        made.stand().await_nodes()
        yield made


@pytest.fixture
def standing(_standing):
    """A hub and three nodes that many tests share. Each test finds the usual node.yaml files."""
    for name in SITES:
        _standing.configure(name)
    return _standing
