"""What a cluster file's `directives` ask of SLURM or PBS. They win over its other keys."""

import math
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field

from gilgai.ensemble.core.errors import SettingsError

_UNLIMITED_SECONDS = 365 * 86_400
_SLURM_LETTERS = {
    "A": "account",
    "c": "cpus-per-task",
    "J": "job-name",
    "N": "nodes",
    "n": "ntasks",
    "p": "partition",
    "t": "time",
}
_SLURM_MEMORY = ("mem", "mem-per-cpu", "mem-per-gpu")
_SLURM_NAMES = (
    *_SLURM_LETTERS.values(),
    *_SLURM_MEMORY,
    "cpus-per-gpu",
    "ntasks-per-node",
    "tasks-per-node",
    "time-min",
)
# PBS refuses these as resources of the whole job if there is also a `select`.
_PBS_OF_CHUNKS = {"arch", "host", "mem", "mpiprocs", "ncpus", "ngpus", "nodes", "vmem"}


@dataclass
class Request:
    """One batch job's resources, and how its header must differ from dask-jobqueue's."""

    cores: int
    memory: int  # bytes
    walltime: int  # seconds
    directives: list[str]
    replaced: list[str] = field(default_factory=list)  # how the lines to leave out begin
    keys: list[str] = field(default_factory=list)  # of the cluster file, which are overruled

    def overrule(self, key: str, *lines: str) -> None:
        self.keys.append(key)
        self.replaced.extend(lines)


def follow_slurm(request: Request) -> None:
    options = _slurm_options(request.directives)
    if "job-name" in options:
        raise _refusal("gilgai finds its jobs by their name; remove --job-name or -J")
    _check_one_node(_count(options.get("nodes", "1").partition("-")[0]))
    if "partition" in options:
        request.overrule("queue", "#SBATCH -p ")
    if "account" in options:
        request.overrule("account", "#SBATCH -A ")
    if "time" in options:
        request.walltime = _slurm_seconds(options["time"])
        request.overrule("walltime", "#SBATCH -t ")
    if "time-min" in options:  # SLURM may cut the job's time down to this
        request.walltime = min(request.walltime, _slurm_seconds(options["time-min"]))
    _follow_slurm_cores(request, options)
    if options.keys() & _SLURM_MEMORY:
        request.replaced.append("#SBATCH --mem=")
    # The size of a whole node (0), or of its GPUs' share, is not known, so `memory` stands for it.
    for name, count in (("mem", 1), ("mem-per-cpu", request.cores)):
        if size := _slurm_bytes(options.get(name, "0")):
            request.memory = size * count
            request.overrule("memory")


def _follow_slurm_cores(request: Request, options: dict[str, str]) -> None:
    counts = [options[n] for n in ("ntasks", "ntasks-per-node", "tasks-per-node") if n in options]
    tasks = _count(counts[0]) if counts else 1
    if counts:
        request.replaced.append("#SBATCH -n ")
    if tasks > 1 and "nodes" not in options:  # the script runs on the first node alone
        request.directives.append("--nodes=1")
    if tasks > 1 or "cpus-per-task" in options:
        request.cores = tasks * _count(options.get("cpus-per-task", "1"))
        request.overrule("cores", "#SBATCH --cpus-per-task=")
    elif "cpus-per-gpu" in options:
        request.replaced.append("#SBATCH --cpus-per-task=")


def _slurm_options(directives: Sequence[str]) -> dict[str, str]:
    """By their full names. As in sbatch, a name may be cut short, and the last value counts."""
    options, words = {}, _words(directives)
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if long := re.fullmatch(r"--([a-z-]+)(?:=(.*))?", word):
            names = [name for name in _SLURM_NAMES if name.startswith(long[1])]
            if long[1] in names:
                names = [long[1]]
            if len(names) == 1:
                options[names[0]] = long[2] or following
        elif short := re.fullmatch(rf"-[HOQsv]*([{''.join(_SLURM_LETTERS)}])(.*)", word):
            options[_SLURM_LETTERS[short[1]]] = short[2] or following
    return options


def _slurm_seconds(text: str) -> int:
    if text.upper() in ("-1", "INFINITE", "UNLIMITED"):
        return _UNLIMITED_SECONDS
    if not (found := re.fullmatch(r"(?:(\d{1,6})-)?(\d{1,9}(?::\d{1,9}){0,2})", text)):
        raise _refusal(f'{text!r} is not a length of time; write it like "--time=04:00:00"')
    parts = [int(part) for part in found[2].split(":")]
    if found[1] is None and len(parts) < 3:  # minutes, or minutes:seconds
        parts.insert(0, 0)
    hours, minutes, seconds = [*parts, 0, 0][:3]
    minutes += 60 * (hours + 24 * int(found[1] or 0)) + math.ceil(seconds / 60)
    return 60 * minutes or _UNLIMITED_SECONDS


def _slurm_bytes(text: str) -> int:
    if not (found := re.fullmatch(r"(\d{1,15})(?:([KMGT])B?)?", text.upper())):
        raise _refusal(f'{text!r} is not an amount of memory; write it like "--mem=16G"')
    return int(found[1]) * 1024 ** " KMGT".index(found[2] or "M")


def follow_pbs(request: Request) -> None:
    options, resources = _pbs_options(request.directives)
    if "N" in options:
        raise _refusal("gilgai finds its jobs by their name; remove -N")
    if "q" in options:
        request.overrule("queue", "#PBS -q ")
    if "A" in options:
        request.overrule("account", "#PBS -A ")
    if "walltime" in resources:
        request.walltime = _pbs_seconds(resources["walltime"])
        request.overrule("walltime", "#PBS -l walltime=")
    if resources.keys() & {"select", *_PBS_OF_CHUNKS}:
        request.replaced.append("#PBS -l select=")
        _follow_pbs_chunk(request, resources)


def _follow_pbs_chunk(request: Request, resources: dict[str, str]) -> None:
    """What the user leaves unsaid is added in the user's own style."""
    chunk = resources.get("select") or resources.get("nodes", "")
    parts = chunk.split(":")
    _check_one_node(_count(parts[0]) if parts[0].isdigit() else 1)
    _check_one_node(len(chunk.split("+")))
    given = resources | dict(part.split("=", 1) for part in parts if "=" in part)
    unsaid = []
    if cores := given.get("ncpus") or given.get("ppn"):
        request.cores = _count(cores)
        request.overrule("cores")
    else:
        unsaid.append(f"ncpus={request.cores}")
    if "mem" in given:
        request.memory = _pbs_bytes(given["mem"])
        request.overrule("memory")
    else:
        unsaid.append(f"mem={math.ceil(request.memory / 2**20)}mb")
    if "select" in resources:
        whole = ":".join([chunk, *unsaid])
        request.directives = [
            line.replace(f"select={chunk}", f"select={whole}") for line in request.directives
        ]
    else:
        request.directives.extend(f"-l {resource}" for resource in unsaid)


def _pbs_options(directives: Sequence[str]) -> tuple[set[str], dict[str, str]]:
    """The letters of the options, and the resources that `-l` lists."""
    letters, resources, words = set(), {}, _words(directives)
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if found := re.fullmatch(r"-([AlNq])(.*)", word):
            letters.add(found[1])
            if found[1] == "l":
                for resource in (found[2] or following).split(","):
                    name, _, value = resource.partition("=")
                    resources[name.strip().lower()] = value
    return letters, resources


def _pbs_seconds(text: str) -> int:
    if not (found := re.fullmatch(r"(\d{1,9}(?::\d{1,9}){0,2})(\.\d+)?", text)):
        raise _refusal(f'{text!r} is not a length of time; write it like "-l walltime=04:00:00"')
    return sum(int(part) * 60**place for place, part in enumerate(reversed(found[1].split(":"))))


def _pbs_bytes(text: str) -> int:
    if not (found := re.fullmatch(r"(\d{1,15})([KMGTP]?)([BW]?)", text.upper())):
        raise _refusal(f'{text!r} is not an amount of memory; write it like "mem=16gb"')
    size = int(found[1]) * 1024 ** " KMGTP".index(found[2] or " ")
    return 8 * size if found[3] == "W" else size  # a word is eight bytes


def _words(directives: Sequence[str]) -> list[str]:
    try:
        return [word for line in directives for word in shlex.split(line, comments=True)]
    except ValueError:
        raise _refusal("a quotation mark is not closed; close it") from None


def _count(text: str) -> int:
    if not re.fullmatch(r"0*[1-9]\d{0,5}", text, re.ASCII):
        raise _refusal(f"{text!r} is not a count of cores or nodes; give a whole number from 1")
    return int(text)


def _check_one_node(count: int) -> None:
    if count > 1:
        raise _refusal("a job's workers all run on one node; ask for one, and raise max_jobs")


def _refusal(message: str) -> SettingsError:
    return SettingsError(message, "directives")
