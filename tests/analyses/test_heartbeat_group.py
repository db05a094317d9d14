"""The group's verdicts, on people simulated under real Neuromag sensors."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.meg_studies import QUICK, Kept, Laboratory, group_result, heartbeats
from bids_physync.analyses.heartbeat.cohort import Cohort, Member
from bids_physync.analyses.heartbeat.scores import regress_scores
from bids_physync.settings.heartbeat import HeartbeatSettings

SETTINGS = HeartbeatSettings(**QUICK)


@pytest.fixture(scope="module")
def laboratory(public_data):
    return Laboratory(16, 3, np.random.default_rng(0))


def study(laboratory, seed, **planted):
    laboratory.rng = np.random.default_rng(seed)
    people = [laboratory.record(person, **planted).synchrony(SETTINGS, laboratory.rng) for person in range(6)]
    return group_result(laboratory.table, people, "theta", SETTINGS).summary


def test_a_purely_evoked_response_is_exposed_by_the_surrogates(laboratory):
    found = study(laboratory, 1, coupled=0, evoked=4)
    assert found["p"] < 0.01 and found["p_surrogates"] > 0.05
    assert found["verdict"] == "evoked" and found["n_ecg_locked"] > 0


def test_an_evoked_response_does_not_hide_a_network(laboratory):
    assert study(laboratory, 2, coupled=1, evoked=1)["verdict"] == "induced"


def test_a_cardiac_artefact_alone_gives_no_network(laboratory):
    assert study(laboratory, 3, coupled=0, cardiac=1, ica=True)["verdict"] == "none"


def test_null_data_give_a_network_one_time_in_twenty(laboratory):
    """Each study pairs the same recordings with new heartbeats, which they do not follow."""
    rng = laboratory.rng = np.random.default_rng(4)
    settings = HeartbeatSettings(**{**QUICK, "theta": (5, 5), "n_surrogates": 0, "n_beat_surrogates": 3})
    people = [laboratory.record(person, 60, coupled=0) for person in range(5)]
    verdicts = []
    for seed in range(100):
        kept = [
            replace(each, beats=heartbeats(60, rng), ecg=None).synchrony(settings, rng) for each in people
        ]
        verdicts.append(group_result(laboratory.table, kept, "theta", settings, seed).summary["verdict"])
    assert 1 <= verdicts.count("untested") <= 11 and set(verdicts) == {"none", "untested"}


def test_people_are_cut_to_the_nodes_that_all_have_and_their_results_averaged():
    def member(nodes, values):
        return Member(Kept(increase=np.array(values, dtype=float)), pd.DataFrame({"node": list(nodes)}))

    first = [member("abcd", [1, 2, 3, 4, 5, 6]), member("abd", [3, 5, 7])]
    cohort = Cohort({"sub-1": first, "sub-2": [member("dba", [10, 20, 30])]})
    assert list(cohort.nodes["node"]) == ["a", "b", "d"]
    assert np.array(list(cohort.by_pair("increase"))).tolist() == [[2, 4, 6], [30, 20, 10]]


def test_the_module_that_drives_the_scores_is_chosen():
    rng = np.random.default_rng(0)
    synchrony = pd.DataFrame(rng.standard_normal((40, 3)), columns=["module_1", "module_2", "modules_1_2"])
    scores = pd.DataFrame(
        np.outer(synchrony["module_2"], [1, -1]) + rng.standard_normal((40, 2)), columns=["joy", "fear"]
    )
    scores.loc[0, "fear"] = np.nan
    rows = pd.DataFrame(regress_scores(scores, synchrony, SETTINGS, 0).rows).set_index("test")
    assert rows.loc["stepwise_slope", "contrast"] == "module_2" and rows.loc["robust_slope", "estimate"] > 0
    assert (rows["p"] < 0.01).all() and (rows["n"] == 39).all()
    assert "needs 6 people" in regress_scores(scores[:5], synchrony[:5], SETTINGS, 0).rows[0]["reason"]


def test_memory_does_not_grow_with_people_times_time_points():
    def peak(n_people):
        rng, times = np.random.default_rng(0), np.linspace(-0.3, 0.6, 2000)
        shared = {
            "times": times,
            "baseline": times < 0,
            "induced": times > 0,
            "ecg_course": rng.random((2000, 12)),
        }
        shared |= dict.fromkeys(("course", "surrogate_course"), rng.random((2000, 66)))
        people = []
        for _ in range(n_people):
            own = dict.fromkeys(("increase", "increase_without_evoked"), rng.normal(1, 1, 66))
            own |= dict.fromkeys(
                ("surrogate_increases", "surrogate_beat_increases"), rng.normal(0, 1, (3, 66))
            )
            people.append(Kept(heartbeatTheta=Kept(shared | own)))
        nodes = pd.DataFrame({"node": range(12), "hemisphere": "left"})
        tracemalloc.start()
        assert "Course" in group_result(nodes, people, "theta", SETTINGS).tables
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(6)  # loads the compiled code
    assert peak(40) < 1.2 * peak(8)
