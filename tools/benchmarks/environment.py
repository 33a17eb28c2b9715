"""One thread for every library, and a virtual environment for the packages that are missing."""

import importlib.util
import os
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path
from typing import Any

CHECKOUT = Path(__file__).resolve().parents[2]
FOLDER = CHECKOUT / ".venv-benchmark"
REQUIREMENTS = {"sparseeclqr": str(CHECKOUT), "gtsam": "gtsam>=4.3", "piqp": "piqp>=0.6", "sparseqr": "sparseqr>=1.6"}
ADVICE = {"sparseqr": " It builds against SuiteSparse: on Debian, apt install libsuitesparse-dev libopenblas-dev."}
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def use_one_thread() -> None:
    """Libraries read these variables as they load, so this comes before NumPy's import."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))


def rerun_if_missing(modules: list[str]) -> int | None:
    """If a module is missing, install it apart, run the command again there, and return that run's exit status."""
    missing = [module for module in modules if importlib.util.find_spec(module) is None]
    if not missing or Path(sys.prefix).resolve() == FOLDER.resolve():
        return None
    python = _create()
    for module in missing:
        print(f"Installing {module} into {FOLDER}", file=sys.stderr)
        command = [str(python), "-m", "pip", "install", "--quiet", REQUIREMENTS.get(module, module)]
        if subprocess.run(command, stdout=sys.stderr).returncode:
            print(f"Could not install {module}.{ADVICE.get(module, '')}", file=sys.stderr)
            if module == "sparseeclqr":
                return 1
    return subprocess.run([python, *sys.argv]).returncode


def _create() -> Path:
    """The environment's interpreter. It sees the caller's packages too, so the caller's build is the one timed."""
    paths = sysconfig.get_paths("venv", vars={"base": str(FOLDER), "platbase": str(FOLDER)})
    python = Path(paths["scripts"]) / ("python.exe" if os.name == "nt" else "python")
    if not (python.exists() and Path(paths["purelib"]).is_dir()):
        venv.create(FOLDER, clear=True, symlinks=os.name != "nt", with_pip=True)
    folders = site.getsitepackages() + ([site.getusersitepackages()] if site.ENABLE_USER_SITE else [])
    lines = [f"import site; site.addsitedir({folder!a})\n" for folder in folders]
    Path(paths["purelib"], "caller.pth").write_text("".join(lines), encoding="ascii")
    return python


def from_tests(name: str) -> Any:
    """One of the tests' modules of problems."""
    if str(CHECKOUT / "tests") not in sys.path:
        sys.path.append(str(CHECKOUT / "tests"))
    return importlib.import_module(name)
