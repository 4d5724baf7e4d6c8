"""Naming runs by the options that set them apart, such as `model=lda` and `model=cnn`."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from emgnet.config.overrides import values
from emgnet.evaluation import pipelines
from emgnet.runs.command import arguments
from emgnet.runs.folder import INCIDENTAL
from emgnet.runs.run import Run

_IDLE = (*(key.rstrip(".") for key in INCIDENTAL if key not in ("init", "data.root")), "export")
_STORED_AS = {"data.layout": "layout"}
_ABSENT = "absent"
_LONG = 45  # characters
CUT = "…"


def labels(groups: Mapping[str, Sequence[Run]]) -> dict[str, str]:
    """A distinct label for each named run or group of seeds. Where options do not suffice, the name helps."""
    plain = _brief(differences(list(groups.values())))
    counts, result = Counter(plain), {}
    for (name, group), label in zip(groups.items(), plain, strict=True):
        if label and counts[label] == 1:
            result[name] = label + f" ({len(group)} seeds)" * (len(group) > 1)
        else:
            result[name] = f"{label} ({name})" if label else name
    return result if len(set(result.values())) == len(result) else {name: name for name in groups}


def differences(groups: Sequence[Sequence[Run]]) -> list[list[str]]:
    """For each group, a word per option in which the groups differ. It is empty where one does not apply."""
    runs = [group[0] for group in groups]
    typed = [values([word for word in arguments(run) if not word.startswith("--")]) for run in runs]
    keys = dict.fromkeys(key for own in typed for key in own if not {key, key.split(".")[0]} & set(_IDLE))
    if any(len(group) > 1 for group in groups):
        keys.pop("seed", None)
    columns = [
        [value and f"{key}={value}" for value in _differing(key, runs, typed)]
        for key in sorted(keys, key=lambda key: key not in ("data", "model"))
    ]
    if len({run.metrics["format"] == 1 for run in runs}) > 1:  # the same words meant other defaults
        columns.insert(0, ["release 1" * (run.metrics["format"] == 1) for run in runs])
    return [[column[row] for column in columns if any(column)] for row in range(len(runs))]


def joined(words: Sequence[str]) -> str:
    return " ".join(filter(None, words))


def _brief(rows: Sequence[Sequence[str]]) -> list[str]:
    """If any would be long, only as many words as tell them apart."""
    whole = list(map(joined, rows))
    if max(map(len, whole)) > _LONG:
        for count in range(1, len(rows[0])):
            if len({joined(row[:count]) for row in rows} - {""}) == len(rows):
                return [joined([*row[:count], CUT * any(row[count:])]) for row in rows]
    return whole


def of_runs(runs: Sequence[Run]) -> list[str]:
    return list(labels({name: [run] for name, run in zip(pipelines.names(runs), runs, strict=True)}).values())


def _differing(key: str, runs: Sequence[Run], typed: Sequence[Mapping[str, str]]) -> list[str]:
    """Each run's value as it was or would be typed; empty if it has no such option, or if all agree."""
    used = [_used(run.config, _STORED_AS.get(key, key)) for run in runs]
    kinds = [_kind(value) for value in used]
    spelt = {kind: own[key] for kind, own in zip(kinds, typed, strict=True) if key in own and kind != _ABSENT}
    shown = [
        own[key] if key in own else spelt.get(kind) or _default(key, value, run)
        for run, own, value, kind in zip(runs, typed, used, kinds, strict=True)
    ]
    return shown if len(set(shown)) > 1 else [""] * len(runs)


def _used(config: Any, key: str) -> Any:
    for part in key.split("."):
        if not isinstance(config, dict) or part not in config:
            return _ABSENT
        config = config[part]
    return config


def _kind(value: Any) -> str:
    """The same for runs that made the same choice, whatever options they then gave it."""
    if isinstance(value, dict) and "_target_" in value:
        return f"{value['_target_']} {pipelines._title(value)}"
    return _ABSENT if value == _ABSENT else json.dumps(value, sort_keys=True, default=str)


def _default(key: str, value: Any, run: Run) -> str:
    """What an option came to in a run whose command leaves it out."""
    if value == _ABSENT:
        return ""
    if value is None:
        return {"data.subjects": "all", "data.channels": "all", "features": ""}.get(key, "null")
    if key == "data":
        return run.info.dataset
    if isinstance(value, list):
        return f"[{','.join(map(str, value))}]"
    if not isinstance(value, dict):
        return f"{value:g}" if isinstance(value, float) else str(value).lower()
    if "_target_" in value or not value:
        return pipelines._title(value).lower() or "none"
    return str(value.get("method", "default"))
