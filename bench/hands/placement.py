"""Where the loose leads must be for what a step asks, with the fewest moves from where they are."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from bdbench.bench.fixture.interlock import Interlock
from bdbench.bench.fixture.routing import no_source
from bdbench.bench.fixture.wired import WiredFixture
from bdbench.bench.station import Address, Route, Station, by_hand
from bdbench.bench.station.leads import LINK, SOURCES, STRING, Contact, Placement, contacts_of, rewired
from bdbench.reference_models.board import OUTPUT_RAIL
from bdbench.testplans.fixture import Drive, IncapableError, Mode, Resistor

State = frozenset[tuple[str, Drive]]  # the drives that are on together
Choices = Mapping[str, Sequence[Address]]


@dataclass(frozen=True)
class Needs:
    """Nets come in the order in which they are first needed."""

    mode: Mode = "pin"
    load: bool = False
    timed: bool = False  # a time is measured, which a probe on a timing capacitor would change
    states: frozenset[State] = frozenset()
    probed: tuple[str, ...] = ()
    metered: tuple[str, ...] = ()
    confirmed: tuple[str, ...] = ()  # driven inputs, which get a probe if one is left: their leads have been checked

    def __or__(self, other: "Needs") -> "Needs":
        return replace(
            self,
            states=self.states | other.states,
            probed=tuple(dict.fromkeys(self.probed + other.probed)),
            metered=tuple(dict.fromkeys(self.metered + other.metered)),
            confirmed=tuple(dict.fromkeys(self.confirmed + other.confirmed)),
        )


class Placer:
    """`wired` is a fixture on the whole station. It is asked what each source can do, and never made to do it."""

    def __init__(self, interlock: Interlock, wired: WiredFixture) -> None:
        self._interlock, self._wired, self._station = interlock, wired, interlock.station
        self._contacts = contacts_of(self._station)
        self._candidates = cache(wired.candidates)
        self._choices = cache(self._source_choices)
        self.leads_to = cache(self._leads_to)
        timers = (name for name, pin in interlock.part.pins.items() if pin.kind in ("output", "regulator"))
        self.timing_nets = {net for net in timers if interlock.board.schematic.has(f"C_{net}")}

    def role(self, lead: Address) -> str:
        return "" if lead in (LINK, STRING) else self._station.role(lead)

    def having(self, placement: Placement, *roles: str) -> dict[str, Address]:
        return {net: lead for lead, net in sorted(placement) if self.role(lead) in roles}

    def place(self, needs: Needs, present: Placement, later: Needs | None = None) -> Placement:
        """Serves `needs` or raises IncapableError, and serves as much as it can of what comes `later`."""
        whole = needs | later if later else needs
        try:
            placed = self._sources(whole, present)
        except IncapableError:
            placed = self._sources(needs, present)
        if needs.load:
            placed |= self._load()
        placed |= self._readers("meter", needs.metered, whole.metered, present, whole)
        return frozenset(placed | self._readers("scope", needs.probed, whole.probed + whole.confirmed, present, whole))

    def with_probes(self, present: Placement, nets: Sequence[str]) -> Placement:
        """The same, with probes on these nets if they can get there."""
        probes = self._readers("scope", (), nets, present, Needs())
        return frozenset({contact for contact in present if self.role(contact.lead) != "scope"} | probes)

    def station_with(self, placement: Placement) -> Station:
        """The station as it is while nobody touches it."""
        station, forced = self._station, self.having(placement, *SOURCES)
        wiring = {
            net: tuple(
                Route(route.terminal) if route.by_hand else route
                for route in routes
                if Contact(route.terminal, net) in placement
                or not (route.by_hand or (net in forced and station.role(route.terminal) in SOURCES))
            )
            for net, routes in station.routes.items()
        }
        links = {pin: at for pin, at in station.links.items() if not by_hand(at) or Contact(LINK, pin) in placement}
        return rewired(station, wiring=wiring, cards=(), links=links)

    def _leads_to(self, net: str, role: str) -> list[Address]:
        """Empty if such an instrument gets there without a hand."""
        routes = self._station.reaching(net, role)
        return [route.terminal for route in routes] if all(route.by_hand for route in routes) else []

    def _source_choices(self, states: frozenset[State]) -> tuple[Choices, set[Contact]]:
        """The leads that can make all of each net's drives, and the links that must be open for them."""
        choices, links = {}, set()
        for net in sorted({net for state in states for net, _ in state}):
            asked = {dict(state).get(net) for state in states}
            drives = sorted(filter(None, asked), key=repr)
            routes = [self._candidates(net, drive) for drive in drives]
            if lacking := [drive for drive, each in zip(drives, routes, strict=True) if not each]:
                raise no_source(net, lacking[0])
            if self._must_open(net, drives):
                if None in asked and self._interlock.part.pins[net].kind != "sense":
                    raise IncapableError(f"The link on {net} would have to be opened while the IC runs")
                links.add(Contact(LINK, net))
            if all(any(not route.by_hand for route in each) for each in routes):
                continue
            leads = [route.terminal for route in routes[0] if route.by_hand and all(route in each for each in routes)]
            # Only these let go of a net when they are switched off.
            choices[net] = [lead for lead in leads if None not in asked or self.role(lead) in ("generator", "smu")]
            if not choices[net]:
                raise IncapableError(f"{net} would have to change its source while the IC runs")
        return choices, links

    def _must_open(self, net: str, drives: Collection[Drive]) -> bool:
        """A source overrides a high resistance, so that link stays closed unless it would spoil a reading."""
        interlock = self._interlock
        spoils = any(isinstance(drive, Resistor) or getattr(drive, "amps", None) for drive in drives)
        can = interlock.opens_link(net) and Contact(LINK, net) in self._contacts
        return can and (spoils or interlock.is_low_ohmic(net))

    def _sources(self, needs: Needs, present: Placement) -> set[Contact]:
        choices, links = self._choices(needs.states)
        if (placed := self._assign(choices, present)) is None:
            rivals = [net for net, leads in choices.items() if all(self.role(lead) != "tap" for lead in leads)]
            raise IncapableError(f"There are too few sources to drive {' and '.join(rivals)} at once")
        idle = self._idle(present, placed, "generator", "smu") if needs.mode == "pin" else set()
        return placed | links | {contact for contact in idle if all(contact.net not in dict(s) for s in needs.states)}

    def _load(self) -> set[Contact]:
        if not (routes := self._wired.load_routes()):
            raise IncapableError(f"No electronic load reaches {OUTPUT_RAIL} in place of the string")
        wanted = {Contact(STRING, name) for name in self._interlock.board.strings}
        return (wanted | {Contact(routes[0].terminal, OUTPUT_RAIL)}) & self._contacts.keys()

    def _readers(
        self, role: str, needed: Sequence[str], wanted: Sequence[str], present: Placement, needs: Needs
    ) -> set[Contact]:
        choices: dict[str, Sequence[Address]] = {}
        placed: set[Contact] = set()
        for net in dict.fromkeys((*needed, *wanted)):
            if leads := self.leads_to(net, role):
                if (more := self._assign(choices | {net: leads}, present)) is not None:
                    choices[net], placed = leads, more
                elif net in needed:
                    raise IncapableError(f"The {role} cannot reach {' and '.join(needed)} at once")
        idle = self._idle(present, placed, role)
        spared = self.timing_nets if needs.timed else set()
        if needs.mode == "board" and needs.metered:  # a probe's current would offset the error amplifier
            part = self._interlock.part
            spared = spared | {name for name, pin in part.pins.items() if pin.kind == "output"} - part.outputs.keys()
        return placed | {contact for contact in idle if contact.net not in spared}

    def _idle(self, present: Placement, placed: set[Contact], *roles: str) -> set[Contact]:
        """Leads that nothing needs stay where they are."""
        busy = {contact.lead for contact in placed}
        return {contact for contact in present if self.role(contact.lead) in roles and contact.lead not in busy}

    def _assign(self, choices: Choices, present: Placement) -> set[Contact] | None:
        """A lead for each net: the one that is there if it will do, and else one that lies spare."""
        in_use = {contact.lead for contact in present}
        ranked = {
            net: sorted(
                leads, key=lambda lead: (Contact(lead, net) not in present, self.role(lead) != "tap", lead in in_use)
            )
            for net, leads in choices.items()
        }

        def search(nets: list[str], busy: set[Address]) -> set[Contact] | None:
            if not nets:
                return set()
            for lead in ranked[nets[0]]:
                shared = self.role(lead) == "tap"
                if (shared or lead not in busy) and (rest := search(nets[1:], busy | {lead})) is not None:
                    return rest | {Contact(lead, nets[0])}
            return None

        return search(sorted(ranked, key=lambda net: Contact(ranked[net][0], net) not in present), set())
