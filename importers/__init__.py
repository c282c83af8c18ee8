"""Cases from MATPOWER, OpenDSS and offer files. Only the names in `__all__` are public."""

from isodso.importers.assembly import FeederFile, Imported, import_case
from isodso.importers.summary import Summary

__all__ = ["FeederFile", "Imported", "Summary", "import_case"]
