"""A sweep as its user gets it: what is stored, and the report that is drawn from that."""

from pathlib import Path

from bdbench.reports.sweeps.store import StoredSweep, load_header


class Sweep(StoredSweep):
    """A sweep's folder, read as it is asked for."""

    def write_report(self) -> Path:
        from bdbench.reports.sweeps.page import write_sweep_report  # slow to import

        return write_sweep_report(self)


def load_sweep(folder: str | Path) -> Sweep:
    """Opens a sweep's folder. Raises RecordError if it cannot be read."""
    return Sweep(Path(folder), load_header(folder))
