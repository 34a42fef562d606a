"""Reads a config file and checks its outline. `grid` checks each sweep's own keys."""

import contextlib
import re
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal
from urllib.parse import unquote

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from spherehu.errors import InputError, unknown
from spherehu.io.source import read_bytes
from spherehu.io.text import decode
from spherehu.parts.parameters import NAME_OF_DIGITS, SEED, unquoted

_RESERVED = ("cache", "figures", "logs", "report.html", "run.json")
# A password may hold any character. What follows a port is a path, in which an @ means nothing.
_PASSWORD = r"[^/:\s]*:(?!\d+/)(\S*)(?=@)"
URL_SECRETS = re.compile(rf"(?<=://)(?:{_PASSWORD}|[^/\s]+(?=@))|(?<=\?)[^\s'\"]+=[^\s'\"]*")
_FREE_FORM = ("cluster.jobqueue.options", "cluster.cloud.options", "storage.options")
_TAG = "tag:yaml.org,2002:"
_MOST_VALUES, _MOST_CHARACTERS = 150_000, 4_000_000  # with every alias written out
_SECRET_KEYS = re.compile(
    r"(?i)key|secret|token|pass|credential|auth|sas|connection_string|env|cookie"
)


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True)


class Tls(_Section):
    ca_file: str
    cert: str
    key: str | None = None


class Jobqueue(_Section):
    """The profile `slurm-dask`."""

    system: Literal["slurm", "pbs", "sge", "lsf"] = "slurm"
    max_jobs: int = Field(default=4, ge=1)
    options: dict[str, Any] = {}


class Cloud(_Section):
    """The profile `cloud`."""

    address: str | None = None
    scheduler_file: str | None = None
    tls: Tls | None = None
    class_: str | None = Field(default=None, alias="class")
    options: dict[str, Any] = {}
    workers: int | None = Field(default=None, ge=1)


class Cluster(_Section):
    jobqueue: Jobqueue = Jobqueue()
    cloud: Cloud = Cloud()
    connect_timeout: float = Field(default=30, gt=0)
    worker_timeout: float | None = Field(default=None, gt=0)


class Storage(_Section):
    url: str
    options: dict[str, Any] = {}
    local_copy: bool = True
    direct: bool = True


class Config(_Section):
    seed: int = 0
    sweeps: dict[str, dict[str, Any]] = Field(min_length=1)
    out: str = "results"
    cluster: Cluster = Cluster()
    storage: Storage | None = None

    @field_validator("seed", mode="before")
    @classmethod
    def _check_seed(cls, seed: Any) -> int:
        return SEED.normalize(seed)

    @field_validator("sweeps")
    @classmethod
    def _check_names(cls, sweeps: dict[str, Any]) -> dict[str, Any]:
        folders = set(_RESERVED)
        for name in sweeps:
            if not re.fullmatch(r"\w([\w .+-]{0,98}[\w+-])?", name):
                plain = re.sub(r"\W+", "_", name).strip("_")[:40] or "sweep"
                raise InputError(
                    f"the name {name!r} becomes a folder, so use only letters, digits, spaces "
                    f"and _ . + -, as in {plain!r}"
                )
            if name.casefold() in folders:
                raise InputError(f"the name {name!r} is taken; try {name + '_1'!r}")
            folders.add(name.casefold())
        return sweeps

    @property
    def has_storage_secrets(self) -> bool:
        """Whether the config itself holds credentials of the storage."""
        url = self.storage.url if self.storage else ""
        return bool(
            URL_SECRETS.search(url) or any(_secrets(self.model_dump(include={"storage"}), False))
        )

    def redact(self, text: str) -> str:
        """`text` without the passwords of URLs, or any option's value that may be a credential."""
        secrets = set(_secrets(self.model_dump(include={"cluster", "storage"}), False))
        for secret in sorted(secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return URL_SECRETS.sub("***", text)

    def public(self) -> dict[str, Any]:
        """The cluster and storage sections, with the value of every free-form option hidden."""

        def hide(value: Any, hidden: bool = False) -> Any:
            if isinstance(value, dict):
                return {k: hide(v, hidden or k in ("options", "tls")) for k, v in value.items()}
            return "***" if hidden else self.redact(value) if isinstance(value, str) else value

        return hide(
            self.model_dump(include={"cluster", "storage"}, by_alias=True, exclude_none=True)
        )


def _secrets(value: Any, secret: bool) -> Iterator[str]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _secrets(item, secret or bool(_SECRET_KEYS.search(str(key))))
    elif isinstance(value, list):
        for item in value:
            yield from _secrets(item, secret)
    elif isinstance(value, str):
        inside = [
            form for text in re.findall(f"://{_PASSWORD}", value) for form in (text, unquote(text))
        ]
        inside += [v for k, v in re.findall(r"(\w+)=(\S+)", value) if _SECRET_KEYS.search(k)]
        yield from (text for text in [*inside, *[value] * secret] if len(text) >= 4)


class _Loader(yaml.SafeLoader):
    """YAML without its traps: a repeated key, `010` as 8, `10:50` as 650, a key `no` as false, a
    label `1.10` as 1.1, and aliases that multiply without bound.
    """

    def __init__(self, text: str) -> None:
        self._values = self._characters = 0
        self._sizes: dict[yaml.Node | None, tuple[int, int]] = {}
        self._grow(0, len(text))
        super().__init__(text)

    def _grow(self, values: int, characters: int) -> None:
        self._values, self._characters = self._values + values, self._characters + characters
        if self._values > _MOST_VALUES or self._characters > _MOST_CHARACTERS:
            raise InputError(
                f"a config may have {_MOST_VALUES:,} values and {_MOST_CHARACTERS:,} characters,"
                " with its aliases written out; this has more"
            )

    def compose_node(self, parent: yaml.Node | None, index: Any) -> yaml.Node | None:
        is_alias = self.check_event(yaml.AliasEvent)
        values, characters = self._values, self._characters
        node = super().compose_node(parent, index)
        if is_alias and node not in self._sizes:
            raise InputError("an alias stands within its own anchor")
        if is_alias:
            self._grow(*self._sizes[node])
        else:
            self._grow(1, 0)
            length = len(node.value) if isinstance(node, yaml.ScalarNode) else 0
            self._sizes[node] = self._values - values, self._characters - characters + length
        return node

    def construct_document(self, node: yaml.Node) -> Any:
        """Keep the spelling of values whose type is not known yet, as in `account: 0123456`."""
        sections = [node, *(value for _, value in _pairs(node))]  # a workflow may nest the study
        sweeps = [value for section in sections for value in _values_named("sweeps", section)]
        for scalar, among_words in _scalars(sweeps):
            if not scalar.style and self._is_respelt(scalar):
                is_text = among_words and not re.fullmatch(r"(?i)true|false|.*\de.*", scalar.value)
                scalar.tag = _TAG + ("str" if is_text else "unquoted")
        for path in _FREE_FORM:
            nodes = [node]
            for name in path.split("."):
                nodes = [value for each in nodes for value in _values_named(name, each)]
            for scalar, _ in _scalars(nodes):
                if NAME_OF_DIGITS.fullmatch(scalar.value):
                    scalar.tag = f"{_TAG}str"
        return super().construct_document(node)

    def _is_respelt(self, node: yaml.ScalarNode) -> bool:
        """Tell whether it would become a number or a truth value that reads otherwise."""
        is_number = node.tag in (f"{_TAG}int", f"{_TAG}float")
        return node.tag == f"{_TAG}bool" or (
            is_number and str(self.construct_number(node)) != node.value
        )

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and not key.tag.endswith(":merge"):
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = f"{_TAG}str"
        return super().construct_mapping(node, deep)

    def construct_number(self, node: yaml.ScalarNode) -> Any:
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(node.value)
        return node.value


def _pairs(node: yaml.Node) -> list[tuple[yaml.Node, yaml.Node]]:
    return node.value if isinstance(node, yaml.MappingNode) else []


def _values_named(name: str, node: yaml.Node) -> list[yaml.Node]:
    return [value for key, value in _pairs(node) if key.value == name]


def _scalars(nodes: list[yaml.Node]) -> Iterator[tuple[yaml.ScalarNode, bool]]:
    """Yield all values within these nodes, each with whether it is in a list that holds text."""
    texts = (n for n in nodes if isinstance(n, yaml.ScalarNode) and n.tag == f"{_TAG}str")
    has_words = any(text.style or not re.match(r"[-+.\d]", text.value) for text in texts)
    for node in nodes:
        if isinstance(node, yaml.ScalarNode):
            yield node, has_words
        elif isinstance(node, yaml.MappingNode):
            yield from (pair for _, value in node.value for pair in _scalars([value]))
        else:
            yield from _scalars(node.value)


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(_TAG + _tag, _Loader.construct_number)
_Loader.add_constructor(f"{_TAG}unquoted", lambda loader, node: unquoted(node.value))


def read_config(path: Path) -> dict[str, Any]:
    """The content of a YAML or JSON file, not yet checked."""
    try:
        content = yaml.load(decode(read_bytes(path))[0], _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{path}: line {line}: {error.problem}{hint}") from None
    except (ValueError, yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected keys such as `sweeps:` at the top level")
    return content


def as_written(sweeps: Any, path: Path) -> Any:
    """Give the values that plain YAML has read from this file as `read_config` reads them."""

    def overlaid(given: Any, plain: Any, ours: Any) -> Any:
        if not all(isinstance(each, Mapping) for each in (given, plain, ours)):
            return ours if given == plain else given
        both = plain.keys() & ours.keys()
        return {k: overlaid(v, plain[k], ours[k]) if k in both else v for k, v in given.items()}

    with contextlib.suppress(InputError, yaml.YAMLError):  # it is in a form of Snakemake's own
        ours, plain = read_config(path), yaml.safe_load(path.read_bytes())
        for section in [(plain, ours), *((plain.get(key), ours[key]) for key in ours)]:
            if all(isinstance(each, Mapping) and "sweeps" in each for each in section):
                sweeps = overlaid(sweeps, *(each["sweeps"] for each in section))
    return sweeps


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, section by section."""
    result = dict(base)
    for key, value in changes.items():
        both = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both else value
    return result


def check_config(content: Mapping[str, Any]) -> Config:
    """The checked outline, or a one-line error for its first fault."""
    try:
        return Config.model_validate(content)
    except ValidationError as errors:
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        error = min(errors.errors(), key=lambda item: item["type"] != "extra_forbidden")
    *parents, last = error["loc"] or ("config",)
    place = ".".join(map(str, error["loc"]))
    if error["type"] == "extra_forbidden":
        prefix = ".".join(map(str, parents)) + ": " if parents else ""
        raise InputError(f"{prefix}{unknown('key', last, _keys(parents))}")
    if error["type"] == "missing":
        raise InputError(f"the key {place} is missing")
    if error["type"] in ("dict_type", "model_type", "too_short"):
        raise InputError(f"{place} must hold indented `key: value` lines")
    raise InputError(f"{place}: {error['msg'].removeprefix('Value error, ')}")


def _keys(path: list[Any]) -> list[str]:
    model: Any = Config
    for name in path:
        annotation = model.model_fields[name].annotation
        model = (typing.get_args(annotation) or (annotation,))[0]
    return [field.alias or name for name, field in model.model_fields.items()]
