"""Compile the one C file while the package is built. Without a compiler, NumPy does its job."""

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNEL = "aoptools/linalg/_patches.abi3.so"


class Kernel(BuildHookInterface):
    def initialize(self, version: str, build_data: dict) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        source = Path(self.root) / "src"
        target = source / KERNEL if version == "editable" else Path(self._scratch.name) / "kernel"
        command = [*shlex.split(os.getenv("CC", "cc")), "-O3", "-shared", "-fPIC"]
        if sys.platform == "darwin":
            command += ["-undefined", "dynamic_lookup"]
        command += ["-I", sysconfig.get_path("include"), str(source / "aoptools/linalg/patches.c")]
        target.unlink(missing_ok=True)  # one from older source must not outlive a failed build
        try:
            subprocess.run([*command, "-o", str(target)], check=True)
        except (OSError, subprocess.CalledProcessError):
            self.app.display_warning("No C compiler worked, so conserved charges will be slower.")
            return
        if version != "editable":
            build_data["force_include"][str(target)] = KERNEL
            build_data |= {"pure_python": False, "infer_tag": True}

    def finalize(self, version: str, build_data: dict, artifact_path: str) -> None:
        self._scratch.cleanup()
