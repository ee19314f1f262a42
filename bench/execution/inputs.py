"""The one way from the names of a user's files to a part, a board and a station."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from bdbench.bench.station import Station, build_station, load_station, shipped_station
from bdbench.reference_models.board import Board
from bdbench.reference_models.board_file import load_board
from bdbench.reference_models.part import Part, load_part


@dataclass(frozen=True)
class Inputs:
    """A run's part, board and station. Each file is read when it is first asked for, and raises InputError then."""

    part_name: str | Path
    board_file: str | Path | None = None
    station_file: str | Path | None = None

    @cached_property
    def part(self) -> Part:
        return load_part(self.part_name)

    @cached_property
    def board(self) -> Board:
        """The user's board, or else the part's example."""
        return load_board(self.part, self.board_file)

    @cached_property
    def station(self) -> Station:
        """The user's station; or else one built for the user's board, or the example board's example station."""
        if self.board_file and not self.station_file:
            return build_station(self.part, self.board, enclosed=True)
        board = self.board  # a fault in the board is told before one in the station
        return load_station(Path(self.station_file or shipped_station(self.part)), self.part, board)
