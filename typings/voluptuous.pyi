# At run time Home Assistant maps this name to probatio.
from probatio import *  # noqa: F403
