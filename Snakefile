# `snakemake` runs config/config.yaml; `--configfile FILE` runs another.
# The directive `include:` would not make the rule `all` the default target.
workflow.include("workflow/Snakefile", overwrite_default_target=True)
