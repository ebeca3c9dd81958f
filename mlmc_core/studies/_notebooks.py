"""Run the figures' notebooks through papermill, several at a time."""

import logging
import os
import sys
import time
import uuid
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError

from .._files import PACKAGE
from ._archive import PROGRESS_VARIABLE, RUN_VARIABLE
from ._figures import notebook_path

#: Imports this copy of the package first, since a kernel prefers one in its working folder.
LAUNCH = (
    "import sys; sys.path[0] = sys.argv.pop(1); import mlmc_core; del sys.path[0]; "
    "from ipykernel import kernelapp; kernelapp.launch_new_instance()"
)

#: A table is saved to 13 digits. The digits after them move a few pixels, so that a picture drawn
#: from them would differ from one redrawn from the same file.
ROUND = (
    "import io, pandas\n"
    "data = pandas.read_csv(io.StringIO(data.to_csv(index=False, float_format='%.13g')))\n"
)


class ThisEnvironment(AsyncKernelManager):
    """Ignores the user's registered kernels, whose "python3" may be any other Python."""

    @property
    def kernel_spec(self) -> KernelSpec:
        """Start ipykernel with the running interpreter."""
        command = [sys.executable, "-c", LAUNCH, str(PACKAGE.parent)]
        options = ["-f", "{connection_file}", "--log-level=ERROR"]
        return KernelSpec(argv=[*command, *options], language="python")


def run_notebooks(jobs: dict[str, dict[str, Any]], at_once: int) -> Iterator[tuple[str, float]]:
    """Run notebooks with their parameters, and yield the name and seconds of each as it ends.

    Their files stay as they are. If one fails, or on Ctrl-C, the others are stopped.
    """
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    watched = sys.stderr.isatty() and min(at_once, len(jobs)) == 1
    variables = {RUN_VARIABLE: uuid.uuid4().hex} | ({PROGRESS_VARIABLE: "1"} if watched else {})
    managers: weakref.WeakSet[AsyncKernelManager] = weakref.WeakSet()

    class Kernel(ThisEnvironment):
        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            managers.add(self)
            await super().start_kernel(**options, env=os.environ | variables)

    def run(name: str) -> tuple[str, float]:
        started = time.perf_counter()
        notebook = nbformat.read(notebook_path(name), as_version=4)
        for cell in notebook.cells:
            if "figure" in cell.metadata.get("tags", []):
                cell.source = ROUND + cell.source
        try:
            papermill.execute_notebook(
                notebook,  # Not a path, in which papermill would take braces for parameters.
                None,
                jobs[name],
                progress_bar=False,
                stderr_file=sys.stderr if watched else None,
                kernel_manager_class=Kernel,
                shutdown_kernel="immediate",
                # Nobody sees the outputs, so do not draw them.
                extra_arguments=["--InteractiveShell.ast_node_interactivity=none"],
            )
        except papermill.PapermillExecutionError as error:
            cause = f"{error.ename}: {' '.join(error.evalue.split())}"
            raise RuntimeError(f"{name}.ipynb failed: {cause}") from None
        except DeadKernelError:
            raise RuntimeError(f"{name}.ipynb failed: its kernel died") from None
        return name, time.perf_counter() - started

    with ThreadPoolExecutor(at_once) as pool:
        futures = [pool.submit(run, name) for name in jobs]
        try:
            for future in as_completed(futures):
                yield future.result()
        finally:
            running = [future for future in futures if not future.cancel()]
            while wait(running, timeout=0.1).not_done:
                for manager in list(managers):
                    if process := getattr(manager.provisioner, "process", None):
                        process.kill()
