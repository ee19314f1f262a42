"""Finds the OVP level of a die whose true level is known, then watches the board start."""

from bdbench.bench import Simulation, open_bench

with open_bench("BD9489F", simulation=Simulation(seed=7, die={"ovp_detect": 3.075})) as bench:
    bench.power_up()
    level = bench.threshold("OVP", near="ovp_detect", shows={"GATE": "low"})
    bench.check("my.ovp", level, "ovp_detect")
    print(f"OVP trips at {level.value:.3f} V ± {level.bound:.3f} V")

    assert bench.run("running", "frequency")  # steps of the plan, by their ids

    bench.power_up("board", ADIM=1.0)
    bench.check("my.isense", bench.measure("ISENSE"), "reference")  # the model's value at this ADIM
    gate = bench.capture("GATE", "CS", seconds="40 µs")
    bench.check("my.duty", gate.duty("GATE", 2.9), (20, 60), unit="%")

print(bench.result.record.verdict, bench.result.folder)
