import numpy as np
import pytest

import verifstab


@pytest.fixture
def optimal():
    """The model-based optimal gain of the paper's example."""
    return np.array([[-2.888767, -1.101454]])


@pytest.fixture
def logs(paper):
    return verifstab.simulate(paper, 300, 20, 0.01)


@pytest.fixture
def learn(paper):
    """`learn` with the weights of the paper's example."""
    return lambda data, **options: verifstab.learn(data, **({"Q": paper.Q, "R": paper.R} | options))
