import pytest
from distributed import Client, LocalCluster


@pytest.fixture(scope="module")
def client():
    """Two processes on loopback."""
    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "1GiB"}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **settings)
    with cluster, Client(cluster) as client:
        yield client
