"""Keep a run on disk, so that it can go on after a crash as if nothing had happened.

A checkpoint is a fit file, written when the run starts, and a folder beside it that holds what each
chain has added since: a log of draws, and a small state file that says how much of the log counts.
The log is flushed before the state file is replaced, so the pair is whole at every moment. Saving
costs the same however many draws there are. When the run ends, the fit file takes in the draws and
the folder goes.
"""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import zipfile
from pathlib import Path

import h5py
import numpy as np
from filelock import FileLock, Timeout

from jsdm.analysis.posterior.result import Result
from jsdm.errors import InputError, note
from jsdm.fitting.draw_log import Arrays, DrawLog, Mark
from jsdm.fitting.track import Track
from jsdm.storage.atomic import check_writable, remove_leftovers, replacing
from jsdm.storage.fit_file import read_fit, write_fit

_STATE = "state/"


class Checkpoint:
    """The files of one run. Inside a ``with`` block, no other process may use them."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.folder = self.path.with_name(f"{self.path.name}.chains")
        self._lock = FileLock(self.folder / "lock")
        self._run = ""

    def __enter__(self) -> Checkpoint:
        check_writable(self.path, overwrite=True)
        self.folder.mkdir(exist_ok=True)
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise InputError(
                f"Another process is running {self.path}. Wait for it to finish, or stop it first."
            ) from None
        remove_leftovers(self.path)
        return self

    def __exit__(self, *_: object) -> None:
        nothing_to_keep = not self.holds_chains()
        self._lock.release()
        if nothing_to_keep:
            shutil.rmtree(self.folder, ignore_errors=True)

    def holds_chains(self) -> bool:
        """Say whether any chain has been saved since the fit file was written."""
        return any(self.folder.glob("chain-*.npz"))

    def read(self) -> Result:
        """Return the run as it stood when the fit file was last written."""
        result = read_fit(self.path)
        self._run = _fingerprint(result, self.path)
        return result

    def write(self, result: Result) -> None:
        """Replace the fit file, and drop what the chains had added to the one before."""
        write_fit(result, self.path, overwrite=True)
        self._run = _fingerprint(result, self.path)
        self.clear()

    def clear(self) -> None:
        """Delete the chains' own files."""
        for file in self.folder.glob("*chain-*"):
            file.unlink()

    def track(self, index: int, sweeps: int, start: Arrays | None) -> Track:
        """Return chain `index` as last saved, or else as the fit file has it."""
        log_path, state_path = self._files(index)
        remove_leftovers(state_path)
        log_path.touch()
        track = Track(index, DrawLog(log_path.open("rb+")), sweeps, start)
        if state_path.exists() and not self._recover(track, state_path):
            note(
                f"{state_path} is damaged or belongs to another run, so chain {index} runs again "
                f"from sweep {sweeps:,}. Its draws will be the same."
            )
            state_path.unlink()
        return track

    def save(self, track: Track, snapshot: Arrays) -> None:
        """Record where a chain stands."""
        place = {"run": self._run, "sweeps": track.sweeps, "log": track.log.sync()}
        arrays = {_STATE + name: values for name, values in snapshot.items()}
        with replacing(self._files(track.index)[1]) as temporary:
            np.savez(temporary, allow_pickle=False, place=json.dumps(place), **arrays)

    def _files(self, index: int) -> tuple[Path, Path]:
        return self.folder / f"chain-{index}.draws", self.folder / f"chain-{index}.npz"

    def _recover(self, track: Track, state_path: Path) -> bool:
        try:
            with state_path.open("rb") as file, np.load(file, allow_pickle=False) as saved:
                arrays = dict(saved)
            place = json.loads(str(arrays.pop("place")))
        except (zipfile.BadZipFile, ValueError, KeyError, EOFError):
            return False
        if place["run"] != self._run or not track.log.recover(Mark(*place["log"])):
            return False
        track.sweeps = place["sweeps"]
        track.start = {name.removeprefix(_STATE): values for name, values in arrays.items()}
        return True


def _fingerprint(result: Result, path: Path) -> str:
    """Identify a run and its starting point, to tell its chains from another run's.

    The model and the settings are taken in the file's own words, because a later version of jsdm
    may describe the same run in more.
    """
    with h5py.File(path, "r", locking=False) as file:
        records = [json.loads(file.attrs[name]) for name in ("model", "settings")]
    model, described = result.model, json.dumps(records, sort_keys=True)
    digest = hashlib.sha256(described.encode())
    for values in (model.responses.values, model.design.matrix, model.trait_design.matrix):
        digest.update(np.ascontiguousarray(values).data)
    return digest.hexdigest()
