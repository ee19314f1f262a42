import pytest

from bdbench.reference_models import load_board, load_part, part_names
from bdbench.reference_models.assembly import build_model
from bdbench.reference_models.circuit.probe import Probe
from bdbench.reference_models.die import specimen


@pytest.mark.parametrize("name", part_names())
def test_no_die_has_a_negative_time_or_supply_current_where_only_a_maximum_is_printed(name):
    part = load_part(name)
    board = load_board(part)
    keys = [key for key, each in part.parameters.items() if each.unit in ("s", "Ω") or key == "icc"]
    for seed in range(100):
        die = specimen(part, board, seed, spread=1.0).die
        assert [key for key in keys if die[key] <= 0] == []


def test_the_gate_charge_comes_from_vcc_while_the_gate_switches(edited):
    """Through 100 Ω, at 200 kHz: 2.6 mA for the IC, and 4 mA more for 20 nC."""
    part = load_part("BD9489F")
    board = load_board(part, edited(load_board(part).path, ("[stage]", '[stage]\ngate_charge = "20 nC"')))
    circuit = build_model(specimen(part, board)).circuit

    def sources(port):
        port.drive("VCC", 24.0, 100.0)
        for pin, volts in {"STB": 3.0, "UVLO": 4.0, "ADIM": 3.0, "FB": 3.5, "PWM": port.flag("dimming")}.items():
            port.drive(pin, volts, 1.0)

    circuit.analog(sources)
    for pwm, amps in ((3.0, 6.6e-3), (0.0, 2.6e-3)):
        circuit.set("dimming", pwm)
        circuit.run_until(circuit.now + 0.2)
        assert (24.0 - Probe(circuit, "VCC").mean()) / 100 == pytest.approx(amps, rel=0.01)
