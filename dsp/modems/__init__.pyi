from .choice import link_burst as link_burst
from .choice import modem_of as modem_of
from .modem import Modem as Modem
