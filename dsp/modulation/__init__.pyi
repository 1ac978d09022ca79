from .names import usual_name as usual_name
from .on_time import OnTime as OnTime
from .on_time import find_on_time as find_on_time
from .repetition import repeated_share as repeated_share
from .schemes import all_schemes as all_schemes
