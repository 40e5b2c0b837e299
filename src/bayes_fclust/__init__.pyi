from . import bases as bases
from . import classical as classical
from .data.curves import Curves as Curves
from .errors import ConvergenceWarning as ConvergenceWarning
from .errors import InputError as InputError
from .errors import ModelWarning as ModelWarning
from .reporting import plot as plot

__version__: str
