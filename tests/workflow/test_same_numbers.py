"""Neither the number of cores nor the shell's settings change a result."""

from pandas.testing import assert_frame_equal


def test_one_core_gives_the_numbers_of_two(finished, project):
    maps = [
        f"bioassay/pieces/{name}/1-of-1.npz" for name in ("adjusted", "location_scale", "direct")
    ]
    whole = [*maps, "bioassay/pieces/exact.npz", "bioassay/check.csv", "studies/mine/alpha.json"]
    targets = [f"results/{name}" for name in [*whole, "tables/metrics.csv"]]
    (project.folder / "results").rename(project.folder / "set aside")
    project.snakemake(*targets, cores=1)
    assert_frame_equal(project.scores(), finished.scores(), check_exact=True)
    for name in whole:
        own, other = (run.folder / "results" / name for run in (project, finished))
        assert own.read_bytes() == other.read_bytes()


def test_each_fit_has_as_many_blas_threads_as_its_rule_whatever_the_shell_says(finished):
    runs = list(finished.folder.glob("results/studies/*/*/*/details.json"))
    assert [finished.read_json(run)["threads"] for run in runs] == [1] * 7
    table = finished.read("tables/times.md")
    assert "| Threads |" in table
    assert table.count(" | 1 |") == 7
