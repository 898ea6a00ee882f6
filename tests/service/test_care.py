"""A disk that is really full, retention, and the service's own faults."""

import shutil
import sqlite3
import subprocess
from contextlib import closing, suppress

import pytest

import rarecast
from tests.exact import NORMAL, job
from tests.servers import ENDLESS, QUICK, eventually, metrics, serving

pytestmark = pytest.mark.slow

MEGABYTE = job(NORMAL | {"unused": [0.5] * 200_000}, {"mean": "X"}, samples=1000)


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=12m", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("only root can mount a small disk")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(disk):
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as filler:
        while True:
            filler.write(bytes(4096))


def test_deleting_jobs_makes_room_on_a_disk_with_no_byte_left(small_disk):
    with serving(small_disk, workers=1) as server:
        paths = []
        while (posted := server.http.post("/v1/jobs?wait=60", json=MEGABYTE)).is_success:
            paths.append(posted.headers["Location"])
        assert (posted.status_code, len(paths) > 4) == (507, True)
        fill(small_disk)
        assert server.http.delete(paths.pop()).status_code == 204
        eventually((small_disk / "rarecast.ballast").exists)
    fill(small_disk)
    with serving(small_disk, workers=1) as server:
        fill(small_disk)
        assert server.http.post("/v1/jobs", json=QUICK).status_code == 507
        assert [server.http.delete(path).status_code for path in paths] == [204] * len(paths)
        assert server.http.post("/v1/jobs?wait=60", json=QUICK).json()["state"] == "succeeded"
        eventually(lambda: (small_disk / "rarecast.sqlite").stat().st_size < 2**19, 20)


def test_finished_jobs_are_deleted_after_their_days_and_free_the_disk(tmp_path):
    file = tmp_path / "rarecast.sqlite"
    with (
        serving(tmp_path, workers=1, keep_days=2 / 86_400) as server,
        rarecast.Client(server.url) as client,
    ):
        running, done = client.submit(ENDLESS), client.submit(MEGABYTE)
        assert done.result(60)
        assert file.stat().st_size > 2**19
        eventually(lambda: [record.id for record in client.jobs()] == [running.id])
        eventually(lambda: file.stat().st_size < 2**19)


def test_a_fault_of_the_services_own_is_a_counted_500_with_the_usual_body(tmp_path):
    with (
        (log := tmp_path / "log").open("w") as file,
        serving(tmp_path, workers=1, stderr=file) as server,
    ):
        path = server.http.post("/v1/jobs?wait=60", json=QUICK).headers["Location"]
        with closing(sqlite3.connect(tmp_path / "rarecast.sqlite")) as database, database:
            database.execute("UPDATE jobs SET result = '{}'")
        failure = server.http.get(f"{path}/plot")
        id = failure.headers["X-Request-Id"]
        assert (failure.status_code, failure.json()["errors"]) == (500, [])
        assert id in failure.json()["detail"]
        assert metrics(server)["rarecast_http_responses_total", "500"] == 1
    assert f"request {id}: failed unexpectedly" in log.read_text()
    assert "ValidationError" in log.read_text()
