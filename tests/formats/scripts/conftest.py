import pytest

from verifstab import load


@pytest.fixture
def read(write):
    return lambda text, **options: load(write("plant.m", text), **options)
