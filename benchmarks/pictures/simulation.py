"""The picture of docs/simulation.md."""

import fockstack


def draw(folder):
    cat = fockstack.Sequence("yale-snap").displace("c0", 1.5).measure_parity("c0", keep=0).build()
    fockstack.simulate(cat, state_of="c0").plot_state().savefig(folder / "heralded-cat.png", dpi=80)
