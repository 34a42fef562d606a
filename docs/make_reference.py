"""Prints docs/reference.md from the declarations of generators, measures and fits."""

from collections.abc import Iterable, Iterator, Mapping

from spherehu.parts import registry
from spherehu.parts.parameters import Parameter

TITLES = {"sphere": "on the sphere", "box": "of packings"}


def table(header: str, rows: Iterable[Iterable[object]]) -> Iterator[str]:
    if lines := [
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in row) + " |" for row in rows
    ]:
        yield "\n".join([header, "|---" * (header.count("|") - 1) + "|", *lines])


def parameters(declared: Iterable[Parameter]) -> Iterator[str]:
    def row(p: Parameter) -> tuple[str, str, str, str]:
        bounds = (("≥", p.minimum), (">", p.above), ("≤", p.maximum))
        allowed = ", ".join(
            p.choices or [f"{sign} {value:,.10g}" for sign, value in bounds if value is not None]
        )
        default = (
            "required"
            if p.required
            else ""
            if p.default is None
            else str(p.default).replace("'", "").lower()
        )
        return f"`{p.name}`", default, allowed, p.description

    return table("| key | default | allowed | meaning |", map(row, declared))


def results(described: Mapping[str, str]) -> Iterator[str]:
    return table(
        "| result | meaning |",
        ((f"`{k}`", v) for k, v in described.items() if not k.endswith("_err")),
    )


def sections() -> Iterator[str]:
    yield "# Reference"
    yield "Every generator, measure and fit. `make reference` writes this page from the code."
    for space, title in TITLES.items():
        yield f"## Generators {title}"
        for name in registry.GENERATORS[space]:
            generator = registry.generator(name, space)
            yield f"### {name}"
            yield f"{generator.summary} Default measures: {', '.join(generator.measures)}."
            yield from parameters(generator.parameters)
            yield from results(generator.reports)
        if steps := registry.steps(space):
            yield "### After any generator"
            yield " ".join(f"`{step.name}`: {step.summary}" for step in steps)
            yield from parameters(p for step in steps for p in step.parameters)
            yield from results({k: v for step in steps for k, v in step.reports.items()})
        yield f"## Measures {title}"
        for name, measure in registry.measures(space).items():
            yield f"### {name}"
            remarks = {"Only on S².": measure.only_s2, "`analyze` runs it.": measure.in_analysis}
            yield " ".join([measure.summary, *(text for text in remarks if remarks[text])])
            yield from parameters(measure.settings)
            yield from results(
                {
                    k + f"({', '.join(v.dims)})" * bool(v.dims): v.description
                    for k, v in measure.variables.items()
                }
            )
        yield f"## Fits {title}"
        yield "A sweep gets every fit that its measures and axes allow. Most come with an `*_err`."
        yield from results(
            {k: v for r in registry.reductions(space) for k, v in r.variables.items()}
        )
    yield "## Options under `fit:`"
    yield from parameters(registry.fit_options())


if __name__ == "__main__":
    print("\n\n".join(sections()))
