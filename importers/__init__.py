"""Cases from MATPOWER, OpenDSS and offer files. Only the names in `__all__` are public."""

from .assembly import FeederFile, Imported, import_case
from .days import ImportedDay, import_day
from .summary import Summary

__all__ = ["FeederFile", "Imported", "ImportedDay", "Summary", "import_case", "import_day"]
