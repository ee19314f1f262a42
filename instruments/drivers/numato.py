"""Numato USB relay boards. Relays count from 0, as on the board; a read-back shows the coil, not the contact."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from bdbench.instruments.drivers.driver import Driver
from bdbench.instruments.links import Link, Wire
from bdbench.instruments.roles import Identity

# The maker's DC rating for its 32-relay DPST board. Assumed for all, as the commands do not tell the relay type.
VOLTS = 30.0
AMPS = 2.0
SETTLING_TIME = 0.02
_PROMPT = re.compile(rb"[^>]*>")


@dataclass(frozen=True)
class RelayBoardSpec:
    count: int

    @property
    def model(self) -> str:
        return f"Numato{self.count}"


SPECS = (RelayBoardSpec(8), RelayBoardSpec(16), RelayBoardSpec(32))


class Numato(Driver):
    _WIRE = Wire(
        encode=lambda command: command.encode("ascii") + b"\r",
        gap=SETTLING_TIME,
        answers_writes=True,
        probe="ver",
        landmark=re.compile(rb"ver[\r\n][^>]*>"),
    )

    def __init__(self, link: Link, spec: RelayBoardSpec) -> None:
        super().__init__(link, spec.model)
        self._count = spec.count

    def read_identity(self) -> Identity:
        """Ask who it is. Only the width of its answer to `relay readall` tells the model."""
        self._link.request("ver", _PROMPT)  # It ends any half line that was left in the board.
        firmware = self._ask("ver", ".+")
        serial = self._ask("id get", ".*")
        digits = self._ask("relay readall", "[0-9A-Fa-f]+")
        model = RelayBoardSpec(4 * len(digits)).model
        return Identity("Numato", model, serial, firmware)

    def reset(self) -> None:
        self.switch_off()

    def switch_off(self) -> None:
        self._known.pop("closed", None)
        self._switch_off(["reset"], lambda: self._verify("reset", 0))

    def set_relays(self, closed: Collection[int]) -> None:
        unknown = sorted(set(closed).difference(range(self._count)))
        if unknown:
            raise self._refusal(f"relay {unknown[0]}", f"no such relay; the {self._model} has 0 to {self._count - 1}")
        wanted = sum(1 << relay for relay in set(closed))
        present = self._known.pop("closed", None)
        if present is None:
            present = self._closed()
        for state in (present & wanted, wanted):
            if state != present:
                command = f"relay writeall {state:0{self._count // 4}x}"
                self._ask(command, "")
                self._link.clock.sleep(SETTLING_TIME)  # It answers before the contacts have moved.
                self._verify(command, state)
                present = state
        self._known["closed"] = wanted

    def read_input(self, number: int) -> bool:
        """Whether a GPIO pin is high. Clients of the GPIO boards expect 1 or 0; on or off is assumed for the others."""
        return self._ask(f"gpio read {number}", "[01]|on|off") in ("1", "on")

    def _verify(self, command: str, wanted: int) -> None:
        wrong = self._closed() ^ wanted
        if wrong:
            relays = ", ".join(str(relay) for relay in range(self._count) if wrong & (1 << relay))
            raise self._refusal(command, f"relays {relays} read back wrongly")

    def _closed(self) -> int:
        return int(self._ask("relay readall", f"[0-9A-Fa-f]{{{self._count // 4}}}"), 16)

    def _ask(self, command: str, result: str) -> str:
        """Send a command, and return its result, which must match the pattern `result`.

        The board echoes the command, then gives any result and a prompt. Line endings vary with the firmware.
        """
        reply = self._link.request(command, _PROMPT)
        text = re.sub("[\r\n]", "", reply.decode("ascii", "replace"))
        match = re.fullmatch(f"{command}({result})>", text)
        if not match:
            raise self._garbled(command, reply)
        return match[1]
