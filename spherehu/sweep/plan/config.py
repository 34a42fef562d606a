"""Reads a config file and checks its outline. `grid` checks each sweep's own keys."""

import contextlib
import re
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import yaml
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from spherehu.errors import InputError, unknown
from spherehu.io.source import read_bytes
from spherehu.io.text import decode
from spherehu.parts.parameters import SEED

_RESERVED = ("cache", "figures", "logs", "report.html", "run.json")
URL_SECRETS = re.compile(r"(?<=://)[^/@\s]+(?=@)|(?<=\?)[^\s'\"]+=[^\s'\"]*")
_FREE_FORM = ("cluster.jobqueue.options", "cluster.cloud.options", "storage.options")
# No one writes a quantity with a leading zero, or with underscores that do not group thousands.
_NAME_OF_DIGITS = re.compile(r"0\d[\d_.]*|(?!\d{1,3}(_\d{3})+$)\d+_[\d_]*")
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
        inside = re.findall(r"://[^/@:\s]*:([^/@\s]+)@", value)
        inside += [v for k, v in re.findall(r"(\w+)=(\S+)", value) if _SECRET_KEYS.search(k)]
        yield from (text for text in [*inside, *[value] * secret] if len(text) >= 4)


class _Loader(yaml.SafeLoader):
    """YAML without its traps: a repeated key, `010` as 8, `10:50` as 650, a key `no` as false."""

    def construct_document(self, node: yaml.Node) -> Any:
        """Free-form options have no declared type to tell that `account: 0123456` is a name."""
        for path in _FREE_FORM:
            nodes = [node]
            for name in path.split("."):
                nodes = [value for each in nodes for value in _values_named(name, each)]
            for scalar in _scalars(nodes):
                if _NAME_OF_DIGITS.fullmatch(scalar.value):
                    scalar.tag = "tag:yaml.org,2002:str"
        return super().construct_document(node)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and not key.tag.endswith(":merge"):
                if key.value in seen:
                    problem = f"the key {key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)

    def construct_number(self, node: yaml.ScalarNode) -> Any:
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                return kind(node.value)
        return node.value


def _values_named(name: str, node: yaml.Node) -> list[yaml.Node]:
    pairs = node.value if isinstance(node, yaml.MappingNode) else []
    return [value for key, value in pairs if key.value == name]


def _scalars(nodes: list[yaml.Node]) -> Iterator[yaml.ScalarNode]:
    """All values within these nodes. An alias may lead to a node twice, or in a circle."""
    waiting, seen = list(nodes), set()
    while waiting:
        if (node := waiting.pop()) in seen:
            continue
        seen.add(node)
        if isinstance(node, yaml.ScalarNode):
            yield node
        elif isinstance(node, yaml.MappingNode):
            waiting += [value for _, value in node.value]
        else:
            waiting += node.value


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)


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
