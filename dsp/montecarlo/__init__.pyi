from .engine import CountedCurve as CountedCurve
from .engine import simulate as simulate
from .importance import ImportancePath as ImportancePath
from .stopping import MOST_COUNT as MOST_COUNT
from .task import PATHS as PATHS
