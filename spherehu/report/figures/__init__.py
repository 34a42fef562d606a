"""The figures of a sweep's report, one topic a module.

A module may define either or both of

    def sweep_figures(result: SweepResult) -> Iterator[Plot]: ...
    def study_figures(results: Sequence[SweepResult]) -> Iterator[Plot]: ...

and yields nothing for results that it does not suit. `ORDER` places it on the page, and it is
given only the sweeps of its `SPACE`, by default "sphere".
"""
