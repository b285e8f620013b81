import subprocess
import sys

from support.needs import ROOT

# In a process of its own, since other tests have run the loops.
COUNT = """
import gc
from numba.core.dispatcher import Dispatcher
from wearline.models.life.warming import compile_all
compile_all()
loops = [f for f in gc.get_objects() if isinstance(f, Dispatcher) and f.__module__.startswith("wearline")]
print(sum(bool(f.signatures) for f in loops if not f.targetoptions.get("no_cpython_wrapper")))
"""


def test_installing_compiles_every_loop():
    declared = sum(path.read_text(encoding="utf-8").count("\n@entry_point\n") for path in ROOT.glob("models/**/*.py"))
    ready = subprocess.run([sys.executable, "-P", "-c", COUNT], capture_output=True, text=True, check=True).stdout
    assert int(ready) == declared > 0
