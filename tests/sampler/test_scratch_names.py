"""Kernels share their scratch memory, so a bare number would hide what overwrites what."""

import re
from pathlib import Path

import jsdm.sampler

BARE = re.compile(r"\b(scratch\.\w+|rows|work|table)(\[|, \()\d")


def test_scratch_memory_is_addressed_by_name():
    files = list(Path(jsdm.sampler.__file__).parent.rglob("*.py"))
    assert len(files) > 20
    lines = [line for file in files for line in file.read_text(encoding="utf-8").splitlines()]
    assert [line for line in lines if BARE.search(line)] == []
