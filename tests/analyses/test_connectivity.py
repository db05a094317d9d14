import shutil
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from bids_physync.analyses.connectivity.models import PREDICTOR, group_models, heart_indices, with_covariates
from bids_physync.entities import Source, parse_name
from bids_physync.errors import InputError, UsageError
from bids_physync.inputs.confounds import MOTION
from bids_physync.inputs.design import Design
from bids_physync.settings import Study
from bids_physync.settings.connectivity import SEEDS, ConnectivitySettings
from bids_physync.simulate.brain import COMPLEXITY_TARGET, coarse_brain, resting_components, scan
from bids_physync.simulate.dataset import simulate
from bids_physync.simulate.fmriprep import write_scan
from tests.support import app, read, write

FLAGS = ("--analyses", "connectivity")
STUDY = """
[connectivity]
seeds = {"left insula" = [-40, 18, -12], PCC = [0, -52, 27], outside = [0, 120, 0]}
n_permutations = 199
nuisance = ["age", "sex"]
atlas = "atlas.nii.gz"
"""


def derived(root, label, pattern):
    return next(root.glob(f"derivatives/fmriprep/sub-{label}/*/func/*{pattern}"))


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """14 patients: 12 has a second run on another grid and template, 13 moves, 14 has too few confounds."""
    folder = tmp_path_factory.mktemp("connectivity")
    root, out = folder / "data", folder / "out"
    simulation = simulate(root, ("resting", "resting_bold"), controls=0, patients=14)
    brain, rng = coarse_brain(10.0), np.random.default_rng(0)
    second = scan(brain, resting_components(brain, 0.1, 150, rng), 150, rng)
    write_scan(simulation, "sub-12", second, space="MNI152NLin6Asym", task="restB")
    moved, cut = (derived(root, label, "timeseries.tsv") for label in ("13", "14"))
    read(moved).assign(rot_y=np.radians(np.linspace(0, 3.2, 300))).to_csv(
        moved, sep="\t", index=False, na_rep="n/a"
    )
    cut.write_text("".join(cut.read_text().splitlines(keepends=True)[:-1]))
    people = read(root / "participants.tsv").assign(sex=list("FM" * 7))
    people.to_csv(root / "participants.tsv", sep="\t", index=False, na_rep="n/a")
    fine = coarse_brain(4.0)
    labels = np.zeros(fine.mask.shape, np.int16)
    labels[fine.mask] = np.where(fine.blobs([COMPLEXITY_TARGET]) > 0.05, 5, 2)
    nib.Nifti1Image(labels, fine.grid.affine).to_filename(folder / "atlas.nii.gz")
    write(folder / "atlas.tsv", "index\tname\n0\tnothing\n2\telsewhere\n5\tsuperior frontal\n")
    flags = (*FLAGS, "--config-file", write(folder / "study.toml", STUDY))
    assert app(root, out, "participant", *flags) == 65
    app(root, out, "group", *flags)
    return SimpleNamespace(root=root, out=out)


def test_the_planted_cluster_is_found_where_it_was_planted(study):
    clusters = read(study.out / "group/desc-connectivity_clusters.tsv")
    best = clusters.iloc[0]
    assert (best["map"], best["predictor"], best["region"]) == ("left insula", "ci_short", "superior frontal")
    assert (
        best["p_fwe"] <= 0.01
        and best["p_fwe_maps"] == pytest.approx(3 * best["p_fwe"])
        and best["significant_05"]
    )
    assert np.linalg.norm(best[["x", "y", "z"]].to_numpy(dtype=float) - COMPLEXITY_TARGET) < 16
    assert clusters.query("map == 'PCC' and predictor == 'ci_short'")["mass"].sum() < best["mass"] / 5
    assert (clusters.query("predictor == 'ci_short'")["peak_t"] > 0).all()


def test_the_t_map_is_the_regression_of_each_person_s_mean_map(study):
    import statsmodels.formula.api as smf

    design = read(study.out / "group/desc-connectivityDesign_table.tsv")
    assert design.query("ci_short_from == 'session'")["task"].tolist() == ["restB"]
    means = read(study.out / "group/desc-connectivityClusterMeans_table.tsv")
    means = means.query("map == 'left insula' and predictor == 'ci_short' and cluster == 1")
    assert len(design) == 13 and means["participant_id"].tolist() == [f"sub-{n:02d}" for n in range(1, 13)]

    t = nib.load(next(study.out.glob("group/*contrast-ciShort_stat-t_desc-leftInsula_statmap.nii.gz")))
    place = nib.affines.apply_affine(t.affine, voxel := np.unravel_index(t.get_fdata().argmax(), t.shape))

    def value(row):
        from scipy.ndimage import map_coordinates

        image = nib.load(
            next(study.out.rglob(f"{row.participant_id}_*task-{row.task}_*leftInsula_boldmap.nii.gz"))
        )
        at = nib.affines.apply_affine(np.linalg.inv(image.affine), place)
        return map_coordinates(image.get_fdata(), at[:, None], order=1)[0]

    people = design.assign(z=[value(row) for row in design.itertuples()]).groupby(
        ["participant_id", "group", "sex"]
    )
    fit = smf.ols(
        "z ~ ci_short + age + sex + group", people[["z", "ci_short", "age"]].mean().reset_index()
    ).fit()
    assert t.get_fdata()[voxel] == pytest.approx(fit.tvalues["ci_short"], rel=1e-3)


def test_a_person_s_maps_equal_nilearn_s(study):
    from nilearn import image, maskers, masking, signal

    mask = nib.load(derived(study.root, "04", "mask.nii.gz"))
    smooth = image.smooth_img(derived(study.root, "04", "bold.nii.gz"), 8).slicer[..., 1:]
    table = read(derived(study.root, "04", "timeseries.tsv"))[1:]
    spikes = np.eye(299)[:, table["framewise_displacement"].to_numpy() > 2]
    order = np.arange(1, 299)
    stopped = order[(order / 1196 < 0.008) | (order / 1196 > 0.09)]
    band = np.cos(np.pi * np.outer(np.arange(299) + 0.5, stopped) / 299)
    confounds = np.c_[table[list(MOTION)], table.filter(like="comp_cor"), spikes, band]
    clean = signal.clean(
        masking.apply_mask(smooth, mask).astype(float), confounds=confounds, standardize=None
    )
    sphere = maskers.NiftiSpheresMasker([SEEDS["PCC"]], radius=5, standardize=None)
    seed = sphere.fit_transform(masking.unmask(clean, mask))
    r = np.corrcoef(seed.T, clean.T).clip(-0.9999, 0.9999)

    def ours(ending):
        return masking.apply_mask(
            next(study.out.rglob(f"sub-04_*_space-MNI152NLin2009cAsym_{ending}.nii.gz")), mask
        )

    np.testing.assert_allclose(ours("stat-fisherz_desc-PCC_boldmap"), np.arctanh(r[0, 1:]), atol=2e-3)
    intrinsic = np.sqrt(np.mean(r[1:, 1:] ** 2, axis=1))
    np.testing.assert_allclose(
        ours("stat-icc_boldmap"), (intrinsic - intrinsic.mean()) / intrinsic.std(), atol=2e-3
    )
    metrics = read(next(study.out.rglob("sub-04_*desc-connectivity_metrics.tsv"))).iloc[0]
    assert metrics["n_outliers"] == 2 and metrics["degrees_of_freedom"] == 298 - len(stopped) - 19


def test_a_seed_outside_the_mask_is_not_available(study):
    matrix = read(next(study.out.rglob("sub-01_*_relmat.tsv"))).set_index("Node")
    assert matrix.shape == (3, 3) and matrix["outside"].isna().all() and matrix.loc["PCC", "PCC"] == 1
    tests = read(study.out / "group/desc-connectivity_tests.tsv").query("test == 'cluster_mass'")
    assert set(tests["contrast"]) == {"ci_short", "ci_long", "MCS - UWS"}
    assert (tests["p"].isna() == (tests["measure"] == "outside")).all()


def test_bad_runs_are_named_and_complexity_still_completes(study):
    metrics = read(study.out / "group/desc-connectivity_metrics.tsv").set_index("participant_id")
    assert "3.19 degrees" in metrics.loc["sub-13", "reason"] and not list(study.out.rglob("sub-13*boldmap*"))
    assert "299 rows, but its BOLD image has 300 volumes" in (study.out / "sub-14.html").read_text()
    assert read(study.out / "group/desc-complexity_metrics.tsv")["usable"].sum() == 14
    report = (study.out / "group.html").read_text()
    assert "sub-12 were resampled" in report and "were pooled" in report
    assert not any("could not be processed" in page.read_text() for page in study.out.glob("*.html"))


def test_raw_bold_alone_says_how_to_preprocess_it(study, tmp_path, capsys):
    root = tmp_path / "data"
    shutil.copytree(study.root / "sub-01", root / "sub-01")
    shutil.copy(study.root / "dataset_description.json", root)
    raw = root / "sub-01/ses-attentive/func/sub-01_ses-attentive_task-rest_bold.nii.gz"
    shutil.copy(derived(study.root, "01", "bold.nii.gz"), raw)
    assert app(root, tmp_path / "out", "participant", *FLAGS) != 0
    assert "--derivatives fmriprep=DIR" in " ".join(capsys.readouterr().err.split())
    assert read(next((tmp_path / "out").rglob("*desc-complexity_metrics.tsv")))["usable"].all()


def source_of(stem):
    return Source.of(parse_name(stem).entities, "func")


def test_a_run_takes_its_own_heart_else_its_session_s_at_rest():
    hearts = {
        "sub-1_ses-a_task-rest_run-01": (1.0, np.nan),
        "sub-1_ses-a_task-rest_run-02": (3.0, 30.0),
        "sub-1_ses-a_task-film": (100.0, 100.0),
        "sub-1_ses-b_task-film": (7.0, 70.0),
    }
    outputs = [
        SimpleNamespace(source=source_of(stem), table=pd.DataFrame([(True, *row)], columns=COLUMNS).copy)
        for stem, row in hearts.items()
    ]
    runs = [
        f"sub-1_ses-{rest}"
        for rest in ("a_task-rest_run-1", "a_task-rest_run-3", "b_task-rest", "c_task-rest")
    ]
    found = heart_indices(SimpleNamespace(find=lambda *_, **__: outputs), list(map(source_of, runs)))
    np.testing.assert_array_equal(
        found[["ci_short", "ci_long"]], [[1, 30], [2, 30], [7, 70], [np.nan, np.nan]]
    )
    assert found.loc[0, ["ci_short_from", "ci_long_from"]].tolist() == ["run", "session"]


COLUMNS = ["usable", "ci_short", "ci_long"]


def models_of(folder, table, **settings):
    write(folder / "participants.tsv", table.replace(" ", "\t"))
    study, people = Study(connectivity=settings), ["sub-1", "sub-2", "sub-3"]
    design = Design(folder, study.design, people)
    runs = design.label(pd.DataFrame({"participant_id": people, "ci_short": [1.0, 2, 3], "ci_long": np.nan}))
    runs = with_covariates(runs, design, study.connectivity)
    return group_models(SimpleNamespace(study=study, design=design), runs)


def test_models_say_whom_and_what_they_lack(tmp_path, caplog):
    table = "participant_id group age\nsub-1 MCS+ 30\nsub-2 MCS- n/a\nsub-3 UWS 50\n"
    short, long, contrast = models_of(tmp_path, table)
    assert short.runs[PREDICTOR].tolist() == [1, 3] and "for want of `age`: sub-2" in caplog.text
    assert (
        "nobody" in long.reason and set(contrast.name.split(" - ")) == {"MCS+", "UWS"} and contrast.two_sided
    )
    ageless = models_of(tmp_path, table.replace("age", "other"))
    assert ageless[0].nuisance == () and len({model.label for model in ageless}) == 5
    with pytest.raises(UsageError, match="no group `VS`"):
        models_of(tmp_path, table, contrasts=[("VS", "UWS")])
    with pytest.raises(InputError, match="no column `crs`"):
        models_of(tmp_path, table, predictors="crs")


@pytest.mark.parametrize(
    "keys",
    [{"seeds": {"a b": (0, 0, 0), "aB": (1, 1, 1)}}, {"seeds": {"ICC": (0, 0, 0)}}, {"high_pass": 0.1}],
)
def test_settings_that_cannot_work(keys):
    with pytest.raises(ValidationError):
        ConnectivitySettings(**keys)
