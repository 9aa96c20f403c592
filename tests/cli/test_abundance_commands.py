"""The commands, for the processes that count a population."""

import json
import re

from bnp_ecology.cli import main

QUICK = ["--heterogeneity", "homogeneous", "--draws", "30", "--chains", "1", "--cores", "1", "--seed", "1"]


def _file(tmp_path):
    (path := tmp_path / "mice.csv").write_text("y1,y2,y3,y4\n" + "1,0,0,1\n0,1,0,0\n1,1,0,0\n0,0,1,0\n" * 5)
    return str(path)


def test_n_is_printed_whole_beside_the_number_caught(tmp_path, capsys):
    main(["fit", "closed", _file(tmp_path), *QUICK])
    printed = capsys.readouterr().out
    assert re.search(r"^N +\d+ +\d+ +\d+ ", printed, re.MULTILINE)
    assert re.search(r"^p +0\.\d{3} ", printed, re.MULTILINE)
    assert "N includes the 20 animals caught" in printed


def test_the_tests_pool_seasons_and_refuse_a_closed_population(tmp_path, capsys):
    assert main(["tests", "jolly-seber", _file(tmp_path), "--seasons", "2", "--json"]) == 0
    (row,) = json.loads(capsys.readouterr().out)["m_array"]
    assert (row["released"], row["never"]) == (15, 10)
    assert main(["tests", "closed", _file(tmp_path)]) == 2
    assert "model of survival" in capsys.readouterr().err
