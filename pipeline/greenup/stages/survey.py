"""Read every input's header before anything is computed, so that bad files are found first.

Workers do the reading, since a damaged file can crash the library. Headers are remembered.
"""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

from greenup.errors import GreenupError
from greenup.execution.workers import Failure, Workers
from greenup.files import InputFile, Location, fingerprint, write_whole
from greenup.sensors.formats import read_header
from greenup.sensors.granule import Footprint, Header, LayerInfo, Notices
from greenup.version import __version__

_FILES_PER_TASK = 64
_NAMED = 10


class Survey:
    def __init__(self, cache: Location, workers: Workers, notices: Notices) -> None:
        self.cache, self.workers, self.notices = cache, workers, notices
        self.known = _load(cache)
        self.used: dict[str, Header] = {}

    def headers(
        self, files: list[InputFile], skip_unreadable: bool = False
    ) -> dict[InputFile, Header]:
        keys = {file: fingerprint(str(file.path), file.identity) for file in files}
        new = [file for file in files if keys[file] not in self.known]
        problems = {}
        for file, outcome in self._read(new).items() if new else ():
            if isinstance(outcome, str):
                problems[file] = outcome
            else:
                self.known[keys[file]] = outcome
        for problem in problems.values():
            if skip_unreadable:
                self.notices.add(f"skipped: {problem}")
            else:
                self.workers.console.log(problem)
        if problems and not skip_unreadable:
            rest = [file.name for file in list(problems)[_NAMED:]]
            raise GreenupError(
                "; ".join(list(problems.values())[:_NAMED])
                + (f"; nor can {', '.join(rest)}" if rest else "")
                + ". Download again or remove, or set source.skip_unreadable: true"
            )
        headers = {file: self.known[keys[file]] for file in files if file not in problems}
        self.used |= {keys[file]: header for file, header in headers.items()}
        return headers

    def _read(self, files: list[InputFile]) -> dict[InputFile, Header | str]:
        outcomes: dict[InputFile, Header | str] = {}
        batches = [files[k : k + _FILES_PER_TASK] for k in range(0, len(files), _FILES_PER_TASK)]
        self.workers.start()
        while batches:
            with self.workers.console.progress("survey", len(batches)) as advance:
                results = self.workers.map([partial(_read_batch, b) for b in batches], advance)
            crashed = []
            for batch, result in zip(batches, results, strict=True):
                if not isinstance(result, Failure):
                    outcomes |= zip(batch, result, strict=True)
                elif len(batch) == 1:
                    outcomes[batch[0]] = f"{batch[0].path} cannot be read: {result.cause}"
                else:
                    crashed += [[file] for file in batch]
            batches = crashed
        return outcomes

    def save(self) -> None:
        # Thousands of files share a few headers.
        distinct: dict[str, int] = {}
        by_object = {
            id(h): distinct.setdefault(json.dumps(h), len(distinct))
            for h in {id(h): h for h in self.used.values()}.values()
        }
        files = {key: by_object[id(header)] for key, header in self.used.items()}
        content = {"version": __version__, "headers": list(distinct), "files": files}
        write_whole(self.cache, json.dumps(content).encode())


def _read_batch(files: list[InputFile]) -> list[Header | str]:
    outcomes: list[Header | str] = []
    for file in files:
        try:
            header = read_header(file)
            outcomes.append(next((known for known in outcomes if known == header), header))
        except GreenupError as error:
            outcomes.append(str(error))
    return outcomes


def _load(cache: Location) -> dict[str, Header]:
    try:
        content = json.loads(cache.read_bytes())
    except (OSError, ValueError):
        return {}
    if content["version"] != __version__:
        return {}
    headers = [_header(json.loads(text)) for text in content["headers"]]
    return {key: headers[number] for key, number in content["files"].items()}


def _header(saved: Mapping[str, Any]) -> Header:
    header = {}
    for name, ((crs, transform, shape), *facts) in saved.items():
        info = LayerInfo(Footprint(crs, tuple(transform), tuple(shape)), *facts)
        header[name] = info._replace(labels=tuple(info.labels))
    return header
