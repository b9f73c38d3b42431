"""Sweeps added to a finished run."""


def sweep(alphas):
    return {"datasets": ["mine"], "methods": ["vsugs"], "vary": {"alpha": alphas}}


def test_sweeps_share_their_fits(project):
    def dates():
        files = (path for path in results.rglob("*") if path.is_file())
        return {path.relative_to(results).as_posix(): path.stat().st_mtime_ns for path in files}

    results = project.folder / "results"
    before = dates()
    project.configure(sweeps={"first": sweep([3, 1]), "second": sweep([1.0, 3])})
    project.snakemake("sweeps")
    after = dates()
    assert after.items() >= before.items()
    assert len([name for name in after.keys() - before.keys() if name.endswith("scores.csv")]) == 1

    scores = project.scores("tables/sweeps.csv")
    rmse = scores.query("split == 'test' and metric == 'rmse' and response == 'mean'")
    assert rmse.groupby("alpha")["value"].nunique().tolist() == [1, 1]
    assert (len(rmse), rmse["value"].nunique()) == (4, 2)
