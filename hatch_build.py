"""Compiles the C files as the package is built. Without a compiler, libraries do their work."""

import hashlib
import os
import shlex
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCES, HEADER = "hpcexciton/*/*.c", "hpcexciton/native/lanes.h"
# No -march: login and compute nodes may differ, so the library asks the CPU at run time.
FLAGS = "-O3", "-ffp-contract=fast", "-fPIC", "-shared"


class CompileProducts(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        for source in sorted(Path(self.root).glob(SOURCES)):
            self._compile(source, version, build_data)

    def _compile(self, source: Path, version: str, build_data: dict[str, Any]) -> None:
        text = source.read_bytes() + Path(self.root, HEADER).read_bytes()
        digest = hashlib.sha256(text).hexdigest()[:12]
        library = source.with_name(f"_{source.stem}-{digest}.so")  # as `load_library` looks for it
        # A running job may have the library loaded, so it is replaced and not written over.
        draft = library.with_suffix(f".{os.getpid()}.so")
        compiler = shlex.split(os.environ.get("CC") or "cc")
        try:
            subprocess.run([*compiler, *FLAGS, str(source), "-o", str(draft)], check=True)
            draft.replace(library)
        except (OSError, subprocess.CalledProcessError) as error:
            self.app.display_warning(f"{source} was not compiled, which costs speed: {error}")
            return
        for stale in set(source.parent.glob(f"_{source.stem}-{'?' * len(digest)}.so")) - {library}:
            stale.unlink()
        if version != "editable":  # which finds the library beside its source
            platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
            build_data["artifacts"].append(f"/{library.relative_to(self.root).as_posix()}")
            build_data.update(pure_python=False, tag=f"py3-none-{platform}")
