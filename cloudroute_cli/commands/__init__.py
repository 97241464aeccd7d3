"""The commands. Each reads its options, calls the library and prints the result.

This folder offers the command functions, which `_main.py` registers.
"""

from ._benchmark import benchmark, scorecard
from ._compare import compare
from ._course import grade, write
from ._dataset import dataset
from ._export import export
from ._fit import fit
from ._instances import instances
from ._lab import lab
from ._play import play
from ._plot import plot
from ._solve import solve
from ._study import study
from ._train import train
