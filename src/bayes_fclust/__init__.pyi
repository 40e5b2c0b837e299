from . import bases as bases
from . import classical as classical
from .data import simulate as simulate
from .data.curves import Curves as Curves
from .data.read import read_curves as read_curves
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import DataWarning as DataWarning
from .errors import InputError as InputError
from .errors import ModelWarning as ModelWarning
from .posterior.fit import Fit as Fit
from .reporting import plot as plot

__version__: str
