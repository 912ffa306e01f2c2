"""Two shortcuts must change the time that a contingency takes, and nothing else.

One updates the intact network's factorisation in place of making a new one. The other borrows the weights of a Lyapunov
function that was learned for another contingency.
"""

import h5py
import numpy as np
import pytest
from support import stored_island

from screener.prove.builtin import check_certificate
from screener.study.study import load_study


@pytest.mark.parametrize("name", ["ieee123_5", "case33bw_12"])
def test_updates_agree_with_new_factorisations(shared, name):
    study = load_study(shared / f"studies/{name}.toml")
    updated = 0
    for event in study.contingencies:
        topology = study.point.wiring.switch(event)
        quick = study.point.reducer.reduce(topology)
        fresh = study.point.reducer.reduce(topology, update=False)
        if quick.updated:
            updated += 1
        for ours, theirs in zip(quick.islands, fresh.islands, strict=True):
            np.testing.assert_allclose(ours.admittance, theirs.admittance, atol=1e-6)
            np.testing.assert_allclose(ours.transfer, theirs.transfer, atol=1e-5)  # an unearthed winding floats
    assert updated > 0.9 * len(study.contingencies)


def test_borrowed_weights_are_proved_for_their_own_model_and_stored_once(table_of):
    path = table_of("six_faulted_ideal")
    intact = stored_island(path, "base")
    changed = stored_island(path, "fault-far-end")
    assert check_certificate(changed.model, changed.certificates[0]).proved
    np.testing.assert_array_equal(intact.certificates[0].function.quadratic, changed.certificates[0].function.quadratic)
    with h5py.File(path) as file:
        row = file["summary/id"].asstr()[()].tolist().index("fault-far-end")
        stored_intact = file["contingencies/000000/islands/0/certificates/0"]
        stored_changed = file[f"contingencies/{row:06d}/islands/0/certificates/0"]
        # h5py calls two entries equal if they are links to one stored object.
        assert stored_intact["quadratic"] == stored_changed["quadratic"]
        assert stored_intact["d_star"] != stored_changed["d_star"]
