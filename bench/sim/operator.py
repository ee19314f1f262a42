"""A simulated operator, who moves manual leads knowing only what a person would: the words of each instruction."""

from collections.abc import Callable, Mapping, Sequence

from bdbench.bench.sim.board_rig import SimulatedFixture
from bdbench.bench.station import HAND, Station
from bdbench.bench.station.leads import CLEAR, LINK, STRING, Contact, breaking, contacts_of, making, moving
from bdbench.reference_models.reading.files import InputError

SECONDS_A_MOVE = 8.0  # assumed


class SimulatedOperator:
    def __init__(self, station: Station, fixture: SimulatedFixture) -> None:
        self._station = station
        self._fixture = fixture
        self._relays = contacts_of(station)
        self.placed: set[Contact] = set()
        # What each instruction takes away, and what it adds.
        self._meanings: dict[str, tuple[set[Contact], set[Contact]]] = {CLEAR: (set(self._relays), set())}
        for contact in self._relays:
            self._meanings[making(contact)] = set(), {contact}
            self._meanings[breaking(contact)] = {contact}, set()
            if contact.lead in (LINK, STRING):
                continue
            for old in self._relays:
                if old.lead == contact.lead:
                    self._meanings[moving(old, contact)] = {old}, {contact}

    def warn(self, cannot: Mapping[str, str]) -> None:
        """Does nothing: the record lists them too."""

    def move(self, instructions: Sequence[str], doubt: str, pause: Callable[[], None]) -> None:
        for instruction in instructions:
            self._fixture.clock.sleep(SECONDS_A_MOVE)
            self.follow(instruction)

    def follow(self, instruction: str) -> None:
        """Carries out one instruction, or raises InputError if it means nothing on this station."""
        if instruction not in self._meanings:
            raise InputError(f"{instruction!r} is not a move that this station allows")
        broken, made = self._meanings[instruction]
        for lead, _ in made:
            if lead not in (LINK, STRING) and self._station.role(lead) != "tap":  # one lead is in one place
                self.placed = {contact for contact in self.placed if contact.lead != lead}
        self.placed = (self.placed - broken) | made
        self._fixture.set_relays(HAND, frozenset(self._relays[contact].number for contact in self.placed))
