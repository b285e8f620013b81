"""How good the forecasts are, on public fleet histories and on simulated ones. Name some trials to run only those."""

import sys

import common  # noqa: F401
import public_fleets
import simulated_fleets

TRIALS = {
    "engines": public_fleets.engines,
    "servers": public_fleets.servers,
    "bridges": public_fleets.bridges,
    "paper": simulated_fleets.papers_example,
    "intervals": simulated_fleets.interval_cover,
    "costs": simulated_fleets.costs,
}

if __name__ == "__main__":
    results = [met for name in sys.argv[1:] or TRIALS for met in TRIALS[name]()]
    sys.exit(not all(results))
