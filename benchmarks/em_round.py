"""One round of EM on the engines of ../shared/data, against the hidden semi-Markov model of HiMAP.

Both get the same work:

- The sequences are the engines that ran to failure, since HiMAP takes no others. Each reading is the health index
  that wearline learned from the raw signals, since HiMAP takes one signal. Learning the index is not timed.
- The states are the stages that wearline chose for this fleet, in a row, and then the failure.
- A round is the E-step over all sequences and the M-step, in CPU time on one thread, without imports or compiling.

The laws differ, as each program has its own: Weibull stays and bands here, tables of stays and Gaussians there.
What else differs is in HiMAP's favour. Its work grows with the longest stay that it allows, so that is the shortest
which can explain the longest life, while wearline's stays have no limit. Its first guess and its closing score are not
timed, while wearline's time includes laying out the sequences, which later rounds would share.

HiMAP takes minutes and is timed once. It is installed in a temporary environment, and needs a C compiler.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from common import best_of, verdict

# isort: split
import numpy as np
from public_fleets import imported

from wearline.connectors.store.database import Store
from wearline.models.life.stages.training import Trained, Trainer
from wearline.pipeline.api.local import LocalBackend
from wearline.pipeline.settings.plant import load_settings

HIMAP = "himap==1.4.0"
ROUND_OF_HIMAP = """
import json, sys, time
import numpy as np
from himap.base import GaussianHSMM

class Timed(GaussianHSMM):
    def _check(self):  # The last step before the first round.
        super()._check()
        self.began = time.process_time()

    def bic(self, _):  # The first step after the last.
        self.seconds = time.process_time() - self.began

job = json.load(sys.stdin)
model = Timed(job["states"], job["longest_stay"], n_iter=1, obs_state_len=1, f_value=job["failed"], random_state=0)
model.fit({f"traj_{k}": [*values, job["failed"]] for k, values in enumerate(job["sequences"])})
assert np.isfinite(model.score_per_sample).all() and np.isfinite(model.mean).all(), "HiMAP found no fit"
print(model.seconds)
"""


def learned() -> tuple[Trainer, Trained]:
    """The engines are learned as by any command. The last model to be refined is the one that won."""
    with imported("engines") as plant:
        settings = load_settings(plant)
        watching = patch.object(Trainer, "refine", autospec=True, side_effect=Trainer.refine)
        with Store(settings.store) as store, watching as refine:
            backend = LocalBackend(settings, store)
            backend.model(None)
            backend.close()
    trainer, trained, *_ = refine.call_args.args
    return trainer, trained


def himap_seconds(sequences: list[np.ndarray], stages: int) -> float:
    lowest, highest = min(map(np.min, sequences)), max(map(np.max, sequences))
    job = {
        # HiMAP takes logarithms of the values. This is the range of its own example, in which 21 marks the failure.
        "sequences": [(1 + 19 * (values - lowest) / (highest - lowest)).tolist() for values in sequences],
        "failed": 21,
        "states": stages + 1,
        "longest_stay": math.ceil((max(map(len, sequences)) + 1) / stages),
    }
    with tempfile.TemporaryDirectory() as folder:
        python = Path(folder, "bin", "python")
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", HIMAP], check=True)
        environment = os.environ | {"OMP_NUM_THREADS": "1", "MPLBACKEND": "agg", "TQDM_DISABLE": "1"}
        command = [python, "-c", ROUND_OF_HIMAP]
        printed = subprocess.check_output(command, input=json.dumps(job), text=True, cwd=folder, env=environment)
    return float(printed.split()[-1])


def main() -> bool:
    trainer, trained = learned()
    lives = trainer.lives.take(np.flatnonzero(trainer.lives.failed))
    sequences = np.split(trained.observed[lives.rows.rows, -1], lives.rows.offsets[1:-1])
    stages = trained.design.stages
    print(f"{len(sequences)} engines, {len(lives.rows.rows):,} readings, {stages} stages and the failure", flush=True)
    ours = best_of(lambda: trainer.refine(trained, lives, rounds=1))
    print(f"wearline {ours:8.3f} s", flush=True)
    theirs = himap_seconds(sequences, stages)
    print(f"HiMAP    {theirs:8.3f} s")
    return verdict(f"a round of EM is 100 times faster than HiMAP's: {theirs / ours:,.0f}", theirs >= 100 * ours)


if __name__ == "__main__":
    sys.exit(not main())
