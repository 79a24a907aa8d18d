import pytest

from intlsq.engine import one_call


@pytest.fixture
def engine_only(monkeypatch):
    """Keep even the smallest problem from the one-call kernels."""
    monkeypatch.setattr(one_call, "fits", lambda *_: False)
    monkeypatch.setattr(one_call, "offer_alone", lambda *_: None)
