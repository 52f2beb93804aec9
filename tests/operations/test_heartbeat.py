"""A heartbeat stays off the disk."""

import shutil

import pytest

from wattmesh_core.service import health
from wattmesh_core.service.health import Heartbeat, last_beat, lock_state_dir


@pytest.fixture
def memory(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(health, "MEMORY", tmp_path_factory.mktemp("memory"))
    return health.MEMORY


def test_only_the_first_beat_touches_the_state_folder_and_none_is_left(tmp_path, memory):
    def stamps():
        return {path: path.lstat().st_ctime_ns for path in (tmp_path, *tmp_path.iterdir())}

    Heartbeat(tmp_path, "killed").beat(chain=True)
    with lock_state_dir(tmp_path, "agent") as heartbeat:
        heartbeat.beat(chain=False)
        (place,) = memory.iterdir()
        assert place.stat().st_mode & 0o777 == 0o700
        assert (tmp_path / "health.json").resolve().parent == place
        before = stamps()
        heartbeat.beat(chain=True)
        assert last_beat(tmp_path)["chain"]
        assert stamps() == before
    assert [path.name for path in (*tmp_path.iterdir(), *memory.iterdir())] == ["lock"]


def test_it_outlives_its_place_in_memory(tmp_path, memory):
    with lock_state_dir(tmp_path, "agent") as heartbeat:
        heartbeat.beat(chain=True, count=0)
        for count, lost in enumerate([*memory.iterdir(), memory], 1):
            shutil.rmtree(lost)
            heartbeat.beat(chain=True, count=count)
            assert last_beat(tmp_path)["count"] == count
        assert not (tmp_path / "health.json").is_symlink()
