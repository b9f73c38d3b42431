# The files, settings and costs that take more than a line to state in a rule.

from densreg.pipeline.hashing import slug
from densreg.pipeline.planning.fingerprint import code_hash
from densreg.pipeline.planning.jobs import fit_cost, study_cost
from densreg.pipeline.planning.priors import paper_settings


def scored(folder):
    """The outputs of every scored run."""
    return {
        "scores": f"{RESULTS}/{folder}/scores.csv",
        "details": f"{RESULTS}/{folder}/details.json",
        "predictions": f"{RESULTS}/{folder}/predictions.csv",
        "rows": f"{RESULTS}/{folder}/rows.npz",
    }


def checksums(*paths):
    """Those of the user's tables. By dates alone, Snakemake would miss one put back as older."""
    return list(pick(SUBMISSION.tables, *paths).values())


def table_cost(**measured):
    return lambda w: study_cost(PLAN.study(w.dataset), **measured)


def cost_of(rule_name):
    def cost(wildcards):
        study = PLAN.study(wildcards.dataset)
        recipe = study.recipes[rule_name, wildcards.method]
        return fit_cost(study, recipe.kind, recipe.sizes)

    return cost


def alpha_cost(wildcards):
    run = CONFIG["alpha_run"]
    one = fit_cost(PLAN.study(wildcards.dataset), "gibbs", run)
    return Cost(one.mb, one.seconds * run.get("n_chains", 1))


def fit_job(step, rule_name):
    """The `params` of a job that makes one of the plan's fits for that rule."""
    return job(step, lambda w: PLAN.study(w.dataset).fit_settings(rule_name, w.method))


def variational_job(*, batch, vsugs):
    """The `params` of the rule `fit`, whose step, and so whose code, depends on the algorithm."""
    jobs = {step: fit_job(step, "fit") for step in (batch, vsugs)}

    def step(wildcards):
        settings = PLAN.study(wildcards.dataset).fit_settings("fit", wildcards.method)
        return vsugs if settings["algorithm"] == "vsugs" else batch

    return jobs[batch] | {"step": step, "code": lambda w: jobs[step(w)]["code"](w)}


def command_settings(wildcards):
    return PLAN.study(wildcards.dataset).fit_settings("read_command", wildcards.method)


def estimator_environment(wildcards):
    own = PLAN.conda_file(wildcards.dataset, "fit_estimator", wildcards.method)
    return SUBMISSION.conda_files.get(own, ENVIRONMENT)


def command_environment(wildcards):
    own = PLAN.conda_file(wildcards.dataset, "read_command", wildcards.method)
    return str(Path(own).absolute()) if own else ENVIRONMENT


def command_job():
    """The `params` of `run_command`. Its settings and declared files are tracked, and no path."""

    def arguments(wildcards, input, output):
        files = dict(input.items(), out=output.out)
        paths = {name: str(Path(path).absolute()) for name, path in files.items()}
        command = PLAN.study(wildcards.dataset).command(wildcards.split, wildcards.method, **paths)
        script = ROOT / "workflow" / "scripts" / "run_command.sh"
        return [str(script), command_settings(wildcards)["method"], command]

    return {"arguments": arguments} | JOBS.command_params(command_settings)


def chain_job(step):
    """The checkpoint is named for the code, so that an edited sampler starts afresh."""
    named = {"checkpoint": f"{code_hash(step, conda=USE_CONDA)}.checkpoint"}
    return job(step, lambda w: PLAN.study(w.dataset).chain_settings(w.method, int(w.chain)) | named)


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
        "paper": CONFIG["paper"],
    }


def captioned(path, caption, category, subcategory=None):
    """An output that `snakemake --report` shows, with a caption from workflow/report/."""
    text = str(ROOT / "workflow" / "report" / f"{caption}.rst")
    return report(path, caption=text, category=category, subcategory=subcategory)


def piece_files(folder, count):
    return [f"{RESULTS}/{folder}/{piece}-of-{count}.npz" for piece in range(1, count + 1)]


def prior_pieces(stage):
    return lambda w: piece_files(f"{w.prior}/pieces/{stage}", PRIORS[w.prior].n_pieces(stage))


def which_piece(wildcards):
    return {"piece": int(wildcards.piece) - 1, "n_pieces": int(wildcards.pieces)}


def prior_job(step, stage, /, **more):
    """The `params` of a job that makes one of a stage's pieces."""
    return job(
        step,
        lambda w: PRIORS[w.prior].settings(**which_piece(w), **more),
        tracked=lambda w: PRIORS[w.prior].affecting(stage),
    )


def paper_job(step, keys, by_wildcards=lambda w: {}, **own):
    """The `params` of a job of the bioassay. Of the search's settings, only `keys` affect it."""
    return job(
        step,
        lambda w: paper_settings(BIOASSAY, **own, **by_wildcards(w)),
        tracked=lambda w: pick(BIOASSAY, *keys) | own,
    )


def prior_processes(wildcards):
    n_jobs = PRIORS[wildcards.prior].entry.get("n_jobs", 1)
    return workflow.cores if n_jobs == -1 else n_jobs
