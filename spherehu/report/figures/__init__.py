"""The figures of a sweep's report, one topic a module.

A module may define either or both of

    def sweep_figures(result: SweepResult) -> Iterator[Plot]: ...
    def study_figures(results: Sequence[SweepResult]) -> Iterator[Plot]: ...

and yields nothing for results that it does not suit. `ORDER` places it on the page, and it is
given only the sweeps of its `SPACES`, by default "sphere" alone. What suits a figure is told from
the variables and the axes, never from the name of the generator.
"""
