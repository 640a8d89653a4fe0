import warnings

import pytest

from stratopt import StratoptWarning, read_frame


@pytest.fixture
def save(tmp_path):
    def write(content, name="frame.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content, **options: read_frame(save(content), **options)


@pytest.fixture
def notices():
    """A function that returns the notices since its last call, as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", StratoptWarning)

        def take():
            text = "\n".join(str(w.message) for w in caught if w.category is StratoptWarning)
            caught.clear()
            return text

        yield take
