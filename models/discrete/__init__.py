"""Semi-Markov and Markov chains in discrete time: for records with one state for each shift or day."""

from ..library.plots import plot
from .laws import DiscreteWeibull, Geometric, NegativeBinomial, Poisson, Sojourn, Table, Uniform
from .markov import MarkovChain
from .semi_markov import SemiMarkovChain

__all__ = [
    "DiscreteWeibull",
    "Geometric",
    "MarkovChain",
    "NegativeBinomial",
    "Poisson",
    "SemiMarkovChain",
    "Sojourn",
    "Table",
    "Uniform",
    "plot",
]
