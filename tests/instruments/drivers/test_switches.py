"""Every switch. A mainframe has a multiplexer, a relay card and a matrix in slots 1 to 3."""

import pytest

from bdbench.instruments import MODELS, InstrumentError

mainframes = pytest.mark.parametrize("name", [name for name, model in MODELS.items() if model.cards])


def relays(u):
    """Five of them, with the first and the last."""
    own = u.model.relays
    return (*own[:4], own[-1]) if own else (101, 102, 220, 311, 348)


def test_it_opens_before_it_closes(unit, switch_model):
    u = unit(switch_model).ready()
    a, b, c, d, e = relays(u)
    u.driver.set_relays({a, c, e})
    states = []
    u.rig.set_relays = states.append
    u.driver.set_relays({b, c, d})
    u.driver.switch_off()
    assert states == [{c}, {b, c, d}, set()]


def test_it_opens_what_the_last_user_left_closed(unit, switch_model):
    u = unit(switch_model)
    first, *_, last = relays(u)
    u.model.driver(u.link, u.model.cards).set_relays([first])
    u.driver.set_relays([last])
    assert u.rig.closed == {last}


@pytest.mark.parametrize("line_end", [b"\n\r", b"\r\n", b"\r"])
def test_a_numato_is_understood_with_any_line_end_and_after_half_a_command(unit, line_end):
    u = unit("Numato32")
    u.emulator.line_end = line_end
    respond, left = u.emulator.respond, [b"relay wri"]
    u.tap.respond = lambda data: respond((left.pop() if left else b"") + data)
    assert u.driver.identify().model == "Numato32"
    u.driver.set_relays([10, 31])
    assert (u.rig.closed, u.model.relays) == ({10, 31}, tuple(range(32)))


def test_a_numato_relay_that_stays_closed_is_named_and_nothing_else_closes(unit):
    u = unit("Numato8").ready()
    u.driver.set_relays([3])
    u.tap.faults["relay writeall 00"] = b"relay writeall 00\n\r>"
    with pytest.raises(InstrumentError, match="relay writeall 00: relays 3 read back wrongly"):
        u.driver.set_relays([4])
    assert u.rig.closed == {3}


@pytest.mark.parametrize("relay", [-1, 32, 121, 200, 319, 401])
def test_a_relay_that_does_not_exist_is_refused(unit, switch_model, relay):
    u = unit(switch_model).ready()
    with pytest.raises(InstrumentError, match=f"{relay}.*no such relay"):
        u.driver.set_relays([relays(u)[0], relay])
    assert u.sent() == b""


@mainframes
def test_nothing_closes_while_a_relay_is_stuck(unit, name):
    u = unit(name).ready()
    u.driver.set_relays([101])
    u.tap.faults["ROUT:OPEN (@101)"] = b""
    for _ in range(2):
        with pytest.raises(InstrumentError, match=r"relays \(@101\) read back wrongly"):
            u.driver.set_relays([102, 103])
    assert u.rig.closed == {101}


@mainframes
def test_one_lead_moves_on_its_own_card_in_one_command_that_is_read_back(unit, name):
    u = unit(name).ready()
    u.driver.set_relays([101, 201])
    u.driver.set_relays([102, 201])
    assert u.rig.closed == {102, 201}
    u.tap.faults["ROUT:CLOS:EXCL (@103)"] = b""
    with pytest.raises(InstrumentError, match=r"relays \(@102:103\) read back wrongly"):
        u.driver.set_relays([103, 201])


@mainframes
def test_reset_checks_the_cards_and_still_opens_everything(unit, name):
    u = unit(name)
    u.ask("ROUT:CLOS (@311)")
    multiplexer = u.model.cards[0]
    with pytest.raises(InstrumentError, match=f"expected a {multiplexer} in slot 2"):
        u.model.driver(u.link, (multiplexer, multiplexer)).reset()
    assert not u.rig.closed
