# The fits of the main comparison and of the sweeps alike. Each is scored by a job of its own.
# `method` is a method's own name, or its root's with a hash of settings that no method has.

from densreg.pipeline.planning.jobs import FINISH_COMMAND, pool_cost

FORECAST = f"{RESULTS}/{RUN}/forecast.npz"


rule fit:
    input:
        split=f"{RESULTS}/{SPLIT}/split.npz",
        basis=lambda w: PLAN.study(w.dataset).basis_file(w.split, "fit", w.method),
    output:
        forecast=FORECAST,
        model=f"{RESULTS}/{RUN}/model.densreg",
    log:
        f"{LOGS}/{RUN}.log",
    wildcard_constraints:
        method=PLAN.folders("fit"),
    conda:
        ENVIRONMENT
    resources:
        **needs(cost_of("fit")),
    params:
        **variational_job(batch="steps.fit_batch", vsugs="steps.fit_vsugs"),
    shell:
        JOB


rule sample_chain:
    input:
        split=f"{RESULTS}/{SPLIT}/split.npz",
        basis=lambda w: PLAN.study(w.dataset).basis_file(w.split, "sample_chain", w.method),
    output:
        model=f"{RESULTS}/{RUN}/chain{{chain}}/model.densreg",
    log:
        f"{LOGS}/{RUN}/chain{{chain}}.log",
    wildcard_constraints:
        method=PLAN.folders("pool_chains"),
        chain=r"[1-9]\d*",
    priority: 1  # the longest jobs start first, so that no core waits for them at the end
    conda:
        ENVIRONMENT
    resources:
        **needs(cost_of("sample_chain")),
    params:
        **chain_job("steps.sample_chains:sample_chain"),
    shell:
        JOB


rule pool_chains:
    input:
        split=f"{RESULTS}/{SPLIT}/split.npz",
        chains=lambda w: PLAN.study(w.dataset).chain_files(w.split, w.method),
    output:
        forecast=FORECAST,
        model=f"{RESULTS}/{RUN}/model.densreg",
    log:
        f"{LOGS}/{RUN}.log",
    wildcard_constraints:
        method=PLAN.folders("pool_chains"),
    conda:
        ENVIRONMENT
    resources:
        **needs(lambda w: pool_cost(PLAN.study(w.dataset), w.method)),
    params:
        **fit_job("steps.postprocess:pool_chains", "pool_chains"),
    shell:
        JOB


rule adjust:
    input:
        split=f"{RESULTS}/{SPLIT}/split.npz",
        unadjusted=lambda w: PLAN.study(w.dataset).unadjusted_file(w.split, w.method),
    output:
        forecast=FORECAST,
        model=f"{RESULTS}/{RUN}/model.densreg",
    log:
        f"{LOGS}/{RUN}.log",
    wildcard_constraints:
        method=PLAN.folders("adjust"),
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=500, seconds=11)),
    params:
        **fit_job("steps.postprocess:adjust", "adjust"),
    shell:
        JOB


rule fit_estimator:
    input:
        split=f"{RESULTS}/{SPLIT}/split.npz",
    output:
        forecast=FORECAST,
    log:
        f"{LOGS}/{RUN}.log",
    wildcard_constraints:
        method=PLAN.folders("fit_estimator", saved=False),
    conda:
        estimator_environment
    resources:
        **needs(table_cost(mb=1500, seconds=300)),
    params:
        **fit_job("steps.fit_estimator", "fit_estimator"),
    shell:
        JOB


# The same step for one of densreg's own estimators, which can also be saved.
use rule fit_estimator as fit_densreg with:
    output:
        forecast=FORECAST,
        model=f"{RESULTS}/{RUN}/model.densreg",
    wildcard_constraints:
        method=PLAN.folders("fit_estimator", saved=True),


rule export_split:
    input:
        split=f"{RESULTS}/{SPLIT}/split.npz",
    output:
        train=f"{RESULTS}/{SPLIT}/train.csv",
        test=f"{RESULTS}/{SPLIT}/test.csv",
    log:
        f"{LOGS}/{SPLIT}/export.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=300, seconds=5)),
    params:
        **job("steps.command:export"),
    shell:
        JOB


# The one job that is no step of the package, as the method's environment may have no Python.
rule run_command:
    input:
        **rules.export_split.output,
    output:
        out=f"{RESULTS}/{RUN}/out.csv",
        times=f"{RESULTS}/{RUN}/times.txt",
    log:
        f"{LOGS}/{RUN}/command.log",
    wildcard_constraints:
        method=PLAN.folders("read_command"),
    conda:
        command_environment
    resources:
        **needs(table_cost(mb=1500, seconds=300)),
    params:
        **command_job(),
    shell:
        "bash {params.arguments:q} {output.out:q} {output.times:q} {log:q} || exit; "
        + FINISH_COMMAND


rule read_command:
    input:
        **rules.run_command.output,
        split=f"{RESULTS}/{SPLIT}/split.npz",
    output:
        forecast=FORECAST,
    log:
        f"{LOGS}/{RUN}.log",
    wildcard_constraints:
        method=PLAN.folders("read_command"),
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=1500, seconds=30)),
    params:
        **job("steps.command:read", lambda w: pick(command_settings(w), "method", "declared")),
    shell:
        JOB


ruleorder: fit > pool_chains > adjust > fit_estimator > fit_densreg > read_command


rule score:
    input:
        splits=[f"{RESULTS}/{SPLIT}/split.npz"],
        forecasts=[FORECAST],
    output:
        **scored(RUN),
    log:
        f"{LOGS}/{RUN}/score.log",
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=300, seconds=3)),
    params:
        **job("steps.score", pick(CONFIG, "metrics")),
    shell:
        JOB


# With folds, a seed's scores are those of all their forecasts together.
rule join_folds:
    input:
        splits=lambda w: PLAN.study(w.dataset).fold_files(int(w.seed), "split.npz"),
        forecasts=lambda w: PLAN.study(w.dataset).fold_files(
            int(w.seed), f"{w.method}/forecast.npz"
        ),
    output:
        **scored("studies/{dataset}/seed{seed}/{method}"),
    log:
        f"{LOGS}/{STUDY}/seed{{seed}}/{{method}}/score.log",
    wildcard_constraints:
        dataset=one_of(study.slug for study in PLAN.studies if study.folds),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=300, seconds=3)),
    params:
        **job("steps.score", pick(CONFIG, "metrics")),
    shell:
        JOB


ruleorder: join_folds > score


rule sample_alpha:
    input:
        split=lambda w: PLAN.study(w.dataset).alpha_inputs["split"],
        basis=lambda w: PLAN.study(w.dataset).alpha_inputs["basis"],
    output:
        model=f"{RESULTS}/{STUDY}/alpha.densreg",
    log:
        f"{LOGS}/{STUDY}/alpha.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(alpha_cost),
    params:
        **job("steps.sample_chains:sample_alpha", lambda w: PLAN.study(w.dataset).alpha_settings()),
    shell:
        JOB


rule summarise_alpha:
    input:
        model=f"{RESULTS}/{STUDY}/alpha.densreg",
    output:
        summary=f"{RESULTS}/{STUDY}/alpha.json",
    log:
        f"{LOGS}/{STUDY}/alpha_summary.log",
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=500, seconds=5)),
    params:
        **job(
            "steps.postprocess:summarise_alpha", lambda w: {"dataset": PLAN.study(w.dataset).name}
        ),
    shell:
        JOB
