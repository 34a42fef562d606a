"""What we use of Snakemake and its SLURM executor beyond their documented interface.

A failure here names what has moved. The groups tell which of our files to mend.
"""

import inspect
import re
from functools import cache
from importlib import import_module

import pytest

from tests.runs import ROOT

WORKFLOW, SETTINGS = "snakemake.workflow:Workflow", "snakemake.settings.types"
EXECUTOR = "snakemake_executor_plugin_slurm:Executor"
INTERFACE = "snakemake_interface_executor_plugins"

# Attributes of each owner. A method is followed by the parameters that we pass or take.
USED = {
    "Snakefile": {WORKFLOW: "include(snakefile,overwrite_default_target)"},
    "launch.py": {"snakemake.cli": "main(argv)"},
    "hosting.py": {
        WORKFLOW: """modifier config_settings configfiles is_rule(name) is_main_process
            output_settings execution_settings resource_settings default_target local_exec
            remote_exec cores globals dag executor_plugin onstart(func) onsuccess(func)
            onerror(func)""",
        "snakemake.modules:WorkflowModifier": """is_main_snakefile() modify_path(path)
            modify_rulename""",
        f"{SETTINGS}:ConfigSettings": "overwrite_config",
        f"{SETTINGS}:OutputSettings": "dryrun",
        f"{SETTINGS}:ExecutionSettings": "use_threads",
        f"{SETTINGS}:ResourceSettings": "cores overwrite_threads",
        "snakemake.dag:DAG": "needrun_jobs() forcefiles",
        "snakemake.jobs:Job": "rule output threads",
        "snakemake.rules:Rule": "name run_func",
        "snakemake.resources:Resource": "is_evaluable() value",
        "snakemake.logging": "logger",
        f"{INTERFACE}.registry.plugin:Plugin": "name executor",
    },
    "queues/executor.py": {
        EXECUTOR: """__init__(workflow,logger) run_jobs(jobs) run_job(job) get_account_arg(job)
            get_job_exec_suffix(job) report_job_submission(job_info,register_job)
            report_job_error(job_info,msg) report_job_success(job_info) sleep() shutdown()
            check_active_jobs(active_jobs) cancel_jobs(active_jobs) run_uuid tmpdir workflow""",
        "snakemake_executor_plugin_slurm:ExecutorSettings": """keep_successful_logs
            pass_command_as_script status_command""",
        f"{INTERFACE}.executors.base:SubmittedJobInfo": "job external_jobid aux",
        WORKFLOW: "scheduler executor_settings remote_execution_settings",
        f"{SETTINGS}:RemoteExecutionSettings": "immediate_submit",
        "snakemake.scheduling.job_scheduler:JobScheduler": """error_callback(job)
            executor_error_callback(exception)""",
        "snakemake.jobs:Job": "name jobid attempt restart_times resources wildcards_dict is_group",
    },
}
# What must still happen, by a piece of the source that does it.
BEHAVIOUR = [
    ("snakemake.dag:DAG.update_needrun", "self.forcefiles.isdisjoint(job.output)"),
    (f"{WORKFLOW}.onstart", 'self.globals["onstart"]'),
    (f"{WORKFLOW}.onsuccess", 'self.globals["onsuccess"]'),
    (f"{WORKFLOW}.onerror", 'self.globals["onerror"]'),
    ("snakemake.cli:parse_args", "profiles.append(workflow_profile)"),
    ("snakemake.scheduling.job_scheduler:JobScheduler.__init__", "executor_plugin.executor("),
    ("snakemake.scheduling.job_scheduler:JobScheduler.__init__", "SIGTERM, self.exit_gracefully"),
    (f"{EXECUTOR}.run_job", '"slurm_logfile"'),
    (f"{EXECUTOR}.run_job", '"run_uuid": self.run_uuid'),
    (f"{EXECUTOR}.run_job", "next(self.get_account_arg(job))"),
    (f"{EXECUTOR}.run_job", "sbatch call:"),
    ("snakemake_executor_plugin_slurm.submit_string:get_submit_command", "--job-name"),
    (f"{EXECUTOR}.format_job_exec", "self.get_job_exec_suffix(job)"),
    (f"{EXECUTOR}.cancel", "self.cancel_jobs("),
]


def find(path):
    import_module("snakemake.api")  # some of its modules cannot be the first
    module, _, names = path.partition(":")
    found = import_module(module)
    for name in filter(None, names.split(".")):
        found = getattr(found, name)
    return found


@cache
def attributes(owner):
    """Also those that only an instance has."""
    names = set(dir(owner))
    for base in getattr(owner, "__mro__", ()):
        names |= set(getattr(base, "__annotations__", ()))
        for function in filter(inspect.isfunction, vars(base).values()):
            is_written = function.__code__.co_filename.endswith(".py")  # not by `dataclass`
            if is_written and function.__name__ in ("__init__", "__post_init__"):
                names |= set(re.findall(r"self\.(\w+)(?::.*)? = ", inspect.getsource(function)))
    return names


def has(owner, use):
    name, _, parameters = use.rstrip(")").partition("(")
    if not (name in attributes(owner) and parameters):
        return name in attributes(owner)
    return set(parameters.split(",")) <= set(inspect.signature(getattr(owner, name)).parameters)


@pytest.mark.parametrize("file", USED)
def test_the_names_are_there(file):
    owners = USED[file].items()
    moved = [f"{o}.{use}" for o, uses in owners for use in uses.split() if not has(find(o), use)]
    assert not moved


@pytest.mark.parametrize(("path", "source"), BEHAVIOUR)
def test_it_still_does_what_we_count_on(path, source):
    assert source in inspect.getsource(find(path))


@pytest.mark.parametrize("file", ["hosting.py", "queues/executor.py"])
def test_all_that_we_use_of_the_workflow_is_listed(file):
    source = (ROOT / "spherehu" / "sweep" / "run" / file).read_text()
    listed = {use.partition("(")[0] for use in USED[file][WORKFLOW].split()}
    assert set(re.findall(r"workflow\.(\w+)", source)) <= listed
