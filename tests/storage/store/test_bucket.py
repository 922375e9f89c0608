"""What is settled before any server answers. tests/servers has the rest."""

import pytest
from support import s3
from support.jobs import free_port

from gilgai.storage.errors import StorageError
from gilgai.storage.store.store import Store


@pytest.fixture(autouse=True)
def nobody_listens(monkeypatch):
    for name, value in s3.variables(free_port()).items():
        monkeypatch.setenv(name, value)


@pytest.mark.parametrize("variable", ["AWS_PROFILE", "AWS_DEFAULT_PROFILE"])
def test_a_named_profile_is_refused(variable, monkeypatch):
    monkeypatch.setenv(variable, "river")
    monkeypatch.setenv("AWS_SKIP_SIGNATURE", "true")  # so that nothing could look for other keys
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(StorageError, match=f"{variable}=river is set.*export-credentials"):
        Store("s3://results/out")


def test_a_wrong_address_is_no_outage_and_a_profile_beside_keys_is_warned_of(monkeypatch, caplog):
    monkeypatch.setenv("AWS_PROFILE", "creek")
    with pytest.raises(StorageError, match="AWS_ENDPOINT_URL"):
        Store("s3://results/out").check_writable()
    assert "AWS_PROFILE=creek is not read" in caplog.text
