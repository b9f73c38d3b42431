# The files, settings and costs that take more than a line, for fits.smk and reporting.smk.

from densreg.pipeline.slug import slug


def scored(folder):
    """The outputs of every scored run."""
    return {
        "scores": f"{RESULTS}/{folder}/scores.csv",
        "details": f"{RESULTS}/{folder}/details.json",
        "predictions": f"{RESULTS}/{folder}/predictions.csv",
        "rows": f"{RESULTS}/{folder}/rows.npz",
    }


def cost_of(step, wildcards):
    study, name = PLAN.study(wildcards.dataset), wildcards.method
    return fit_cost(CONFIG, study, study.kind(step, name), study.sizes(step, name))


def estimator_settings(wildcards):
    study = PLAN.study(wildcards.dataset)
    return study.fit_settings("fit_estimator", wildcards.method)


def estimator_cost(wildcards):
    return study_cost(CONFIG, PLAN.study(wildcards.dataset), mb=1500, seconds=300)


def alpha_cost(wildcards):
    run = CONFIG["alpha_run"]
    one = fit_cost(CONFIG, PLAN.study(wildcards.dataset), "gibbs", run)
    return Cost(one.mb, one.seconds * run.get("n_chains", 1))


def sweep_files(file):
    return lambda w: [f"{point.folder}/{file}" for point in PLAN.sweeps[SWEEPS[w.sweep]].points]


def sweep_settings(wildcards):
    """Nothing of any other sweep, and nothing for each seed."""
    name = SWEEPS[wildcards.sweep]
    sweep = PLAN.sweeps[name]
    points = sweep.points[:: len(sweep.seeds)]
    return {
        "name": name,
        "n_seeds": len(sweep.seeds),
        "points": [
            {
                "dataset": point.dataset,
                "method": point.method,
                "values": point.values,
                "is_main": Path(point.folder).name == slug(point.method),
            }
            for point in points
        ],
        "datasets": {point.dataset: PLAN.datasets[point.dataset] for point in points},
        "methods": {point.method: PLAN.methods[point.method] for point in points},
    }
