# The fits of the main comparison and of the sweeps alike. Each is scored where it is made.
# `method` is a method's own name, or its root's with a hash of settings that no method has.

from densreg.pipeline.planning.jobs import pool_cost


rule fit:
    input:
        split=f"{RESULTS}/{SPLIT}/split.npz",
        basis=lambda w: PLAN.study(w.dataset).basis_file(w.split, "fit", w.method),
    output:
        **scored(RUN),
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
        **scored(RUN),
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
        **scored(RUN),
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
        **scored(RUN),
    log:
        f"{LOGS}/{RUN}.log",
    wildcard_constraints:
        method=PLAN.folders("fit_estimator", saved=False),
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=1500, seconds=300)),
    params:
        **fit_job("steps.fit_estimator", "fit_estimator"),
    shell:
        JOB


# The same step for one of densreg's own estimators, which can also be saved.
use rule fit_estimator as fit_densreg with:
    output:
        **scored(RUN),
        model=f"{RESULTS}/{RUN}/model.densreg",
    wildcard_constraints:
        method=PLAN.folders("fit_estimator", saved=True),


rule join_folds:
    input:
        # The step finds these beside `folds`, and remote storage fetches only what is declared.
        lambda w: [
            path
            for split in PLAN.study(w.dataset).splits(int(w.seed))
            for name, path in scored(RUN.format(split=split, **w)).items()
            if name != "details"
        ],
        folds=lambda w: PLAN.study(w.dataset).fold_files(int(w.seed), w.method),
    output:
        **scored("studies/{dataset}/seed{seed}/{method}"),
    log:
        f"{LOGS}/{STUDY}/seed{{seed}}/{{method}}.log",
    wildcard_constraints:
        dataset=one_of(study.slug for study in PLAN.studies if study.folds),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        **needs(table_cost(mb=300, seconds=3)),
    params:
        **job("steps.join_folds"),
    shell:
        JOB


# With folds, a seed's files are joined from theirs, not fitted.
ruleorder: join_folds > fit > pool_chains > adjust > fit_estimator > fit_densreg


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
