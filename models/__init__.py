"""Semi-Markov models: mathematics on arrays, with no I/O, clock or threads.

The names exported here are public. The modules behind them are not.
"""

from .kernel import Kernel, Transition
from .laws import Empirical, Exponential, Gamma, Law, Lognormal, Power, Weibull

__all__ = ["Empirical", "Exponential", "Gamma", "Kernel", "Law", "Lognormal", "Power", "Transition", "Weibull"]
