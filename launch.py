"""Run the engine from this folder, whatever it is called: ``python launch.py run job.json``.

Pool workers and the tests run this file too, under another ``__name__``, to register the folder as ``finescale``.
"""

import gc
import importlib.util
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent

if "finescale" not in sys.modules:
    spec = importlib.util.spec_from_file_location(
        "finescale", ROOT / "__init__.py", submodule_search_locations=[str(ROOT)]
    )
    if spec is None or spec.loader is None:
        raise ImportError(f"{ROOT} does not hold Finescale")
    sys.modules["finescale"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(sys.modules["finescale"])

if __name__ == "__main__":
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT]
    code = importlib.import_module("finescale.core.cli").main()
    gc.freeze()  # else Python would search the libraries' objects for garbage as it ends, which takes 0.3 s
    sys.exit(code)
