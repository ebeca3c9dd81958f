"""A Jupyter kernel that always runs in this Python environment."""

import sys

from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager


class ThisEnvironment(AsyncKernelManager):
    """Ignores the user's registered kernels, whose "python3" may be any other Python."""

    @property
    def kernel_spec(self) -> KernelSpec:
        """Start ipykernel with the running interpreter."""
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=[*command, "--log-level=ERROR"], language="python")
