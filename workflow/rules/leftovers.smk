# A job that was killed leaves temporary files. They go once its outputs have been made.

from densreg.pipeline.planning.jobs import remove_partial_files


onsuccess:
    remove_partial_files(path for planned in workflow.dag.jobs for path in planned.output)
