"""Our LMIs against the stored results of an independent YALMIP model, solved by SeDuMi."""

import numpy as np
import pytest

from validation.yalmip import main
from validation.yalmip.cases import TOLERANCE, label, our_bound, stored

RESULTS = stored()


@pytest.mark.parametrize("case", RESULTS["cases"], ids=label)
def test_our_lmis_certify_the_bound_that_yalmip_finds(case):
    ours = our_bound(case, RESULTS["plants"][case["plant"]])
    assert ours == pytest.approx(case["bound"], rel=TOLERANCE)


def test_the_stored_solutions_satisfy_their_lmis_and_cover_every_plant():
    names = [case["plant"] for case in RESULTS["cases"]]
    assert sum(name.startswith("tu154") for name in names) == 9
    assert len({name for name in names if name.startswith("random")}) == 10
    assert np.max([case["residual"] for case in RESULTS["cases"]]) < 1e-7


def test_the_driver_names_a_wrong_folder(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--yalmip", str(tmp_path), "--solver", str(tmp_path)])
    assert "--yalmip must be the folder" in capsys.readouterr().err
