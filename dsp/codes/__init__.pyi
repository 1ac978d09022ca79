from .descriptions import Bch as Bch
from .descriptions import BlockCode as BlockCode
from .descriptions import Code as Code
from .descriptions import Convolutional as Convolutional
from .descriptions import ReedSolomon as ReedSolomon
