from .benches.interface import SnrBench as SnrBench
from .notebook import Chart as Chart
from .notebook import Notebook as Notebook
from .notebook import Series as Series
from .points.point import Point as Point
from .results import measures as measures
