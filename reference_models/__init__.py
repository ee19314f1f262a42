"""The datasheets as data, boards, and what a measurement should give."""

from bdbench.reference_models.board_file import load_board
from bdbench.reference_models.part import load_part, part_names
from bdbench.reference_models.reading.files import InputError
from bdbench.reference_models.standalone import ReferenceModel, Traces

__all__ = ["InputError", "ReferenceModel", "Traces", "load_board", "load_part", "part_names"]
