"""Decides which columns of a file hold the user, the item, the value, the time and the type of event.

Options come first, then the columns' names, then what they hold, and last their order. A choice that neither
an option nor a usual name made comes with a warning.
"""

from service.ingest.roles.choice import Roles, find_roles
from service.ingest.roles.sample import SAMPLE_ROWS, Sample

__all__ = ["SAMPLE_ROWS", "Roles", "Sample", "find_roles"]
