"""Gives an output one owner at a time, without file locks, which many clusters lack.

The owner is whoever created the highest `owner-N` in the checkpoint's folder; only one process
can create a given file. It touches that file every few seconds, so that other nodes see it live.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from hpcexciton.errors import InputError, RunError
from hpcexciton.frozen import Frozen

HEARTBEAT = 2.0  # s
SILENCE = 60.0  # s without a heartbeat, after which an owner on another node counts as dead


class Claim(Frozen):
    path: Path
    token: str

    def holds(self) -> bool:
        with suppress(OSError):
            return _read(self.path).get("token") == self.token
        return False

    def confirm(self) -> None:
        """Before each write: a run that was suspended for long may have been taken for dead."""
        if not self.holds():
            raise RunError(f"{self.path.parent} was removed, or another run has taken it over.")


class Owner:
    """Claims a folder for this process. With `patient`, it waits to see if a rival is dead."""

    def __init__(self, folder: Path, output: Path, patient: bool) -> None:
        self.folder, self.output, self.token = folder, output, uuid.uuid4().hex[:12]
        self._released = threading.Event()
        if not any(self._claim(patient) for _ in range(20)):
            raise InputError(f"other runs are writing {output}. Give -o another name.")
        threading.Thread(target=self._beat, daemon=True).start()

    def _claim(self, patient: bool) -> bool:
        """False if another process changed the folder meanwhile."""
        self.folder.mkdir(exist_ok=True)
        try:
            earlier = _claims(self.folder)
            if earlier:
                self._refuse_if_alive(earlier[max(earlier)], patient)
            self.claim = Claim(self.folder / f"owner-{max(earlier, default=0) + 1}", self.token)
            with self.claim.path.open("x") as file:
                json.dump(_identity(os.getpid()) | {"token": self.token}, file)
        except (FileExistsError, FileNotFoundError):
            return False
        for path in [*earlier.values(), *self.folder.glob("*.partial")]:
            path.unlink(missing_ok=True)
        return True

    def _refuse_if_alive(self, claim: Path, patient: bool) -> None:
        rival, advice = _read(claim), ""
        if rival.get("machine") == _machine():
            alive = abs(_identity(rival["pid"]).get("started", -9) - rival["started"]) < 2
        else:
            alive = self._beats(claim, patient)
            advice = "" if patient else " If it has just died, add --restart."
        if alive:
            who = f" (process {rival['pid']} on {rival['host']})" if rival else ""
            raise InputError(
                f"another run{who} is writing {self.output}. "
                f"Wait for it to end, or give -o another name.{advice}"
            )

    def _beats(self, claim: Path, patient: bool) -> bool:
        """Times are the file system's own, since the clocks of nodes can differ."""
        clock, last = self.folder / f"{self.token}.partial", _touched(claim)
        try:
            clock.touch()
            deadline = time.monotonic() + SILENCE - max(_touched(clock) - last, 0)
        finally:
            clock.unlink(missing_ok=True)
        while time.monotonic() < deadline:
            if not patient or _touched(claim) != last:
                return True
            time.sleep(HEARTBEAT / 4)
        return False

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            with suppress(OSError):
                os.utime(self.claim.path)

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            if self.claim.holds():
                self.claim.path.unlink()
                self.folder.rmdir()  # only if it is empty


def _claims(folder: Path) -> dict[int, Path]:
    numbered = {path.name.removeprefix("owner-"): path for path in folder.glob("owner-*")}
    return {int(number): path for number, path in numbered.items() if number.isdecimal()}


def _read(claim: Path) -> dict[str, Any]:
    """Empty while its maker is still writing it."""
    try:
        return json.loads(claim.read_bytes())
    except ValueError:
        return {}


def _touched(path: Path) -> float:
    with path.open("rb") as file:  # opening it makes NFS ask the server
        return os.fstat(file.fileno()).st_mtime


def _machine() -> str:
    """The same for all processes that see each other's ids. A container has ids of its own."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(os.readlink("/proc/self/ns/pid"))
    return " ".join(parts)


def _identity(pid: int) -> dict[str, Any]:
    """Empty if the process has ended. Its start tells it from a later one with the same id."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return {}
        # Since the boot, so that setting the clock does not change it.
        started = round(process.create_time() - psutil.boot_time(), 2)
    except psutil.Error:
        return {}
    return {"host": socket.gethostname(), "machine": _machine(), "pid": pid, "started": started}
