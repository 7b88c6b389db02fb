import logging
import os

import pytest

# Tests run side by side, and their matrices are too small to gain from threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    # Importing `launch` makes every later logger keep its records from `caplog`.
    logging.setLoggerClass(logging.Logger)


@pytest.fixture
def graph(tmp_path):
    pytest.importorskip("rclpy")
    from support.graph import Graph

    with Graph(tmp_path) as running:
        yield running
