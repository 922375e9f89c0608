"""Refusing a job that its disk cannot hold."""

from collections.abc import Collection

from gilgai.jobs.errors import JobError
from gilgai.jobs.planning.plan import Plan
from gilgai.jobs.planning.tasks import stored_study
from gilgai.storage.store import footprint
from gilgai.storage.store.footprint import Footprint
from gilgai.storage.store.store import Store


def as_size(size: float) -> str:
    power = min((len(str(int(size))) - 1) // 3, 4)
    return f"{size / 1000**power:.1f} {['B', 'kB', 'MB', 'GB', 'TB'][power]}"


def still_to_write(store: Store, plan: Plan, outdated: Collection[str]) -> Footprint:
    """What a run would add to a store in a folder, less the outdated studies that it removes."""
    assert store.path is not None
    stored, parts = store.studies(), []
    parts += [
        footprint.of_record(v) for name, v in plan.inputs.items() if not store.has_input(name)
    ]
    parts += [footprint.measured(store.path / name).times(-1) for name in outdated]
    for name, study in plan.studies.items():
        if name in outdated or name not in stored:
            parts.append(study.footprint())
            continue
        _, tasks = stored_study(stored[name])
        finished = store.finished_tasks(name)
        for stage in tasks.stages:
            if left := sum(task not in finished for task in tasks.of(stage)):
                whole = study.stage_footprint(stage, tasks)
                parts.append(whole.times(left / len(tasks.of(stage))))
    return footprint.total(parts)


def check_space(store: Store, plan: Plan, outdated: Collection[str]) -> None:
    """A bucket has no size to pass."""
    if store.path is None or plan.job.get("check_disk_space") is False:
        return
    needed = still_to_write(store, plan, outdated)
    free_bytes, free_entries = footprint.free_space(store.path)
    if needed.size > free_bytes:
        problem = f"about {as_size(needed.size)} more, but its disk has {as_size(free_bytes)} free"
    elif (entries := needed.files + needed.folders) > free_entries:
        problem = f"about {entries:,} more files and folders, but its disk allows {free_entries:,}"
    else:
        return
    raise JobError(
        f"{store.name}: this job would write {problem}. Free some space, choose another --out, or "
        "keep fewer members or series. If you know that it will fit, put check_disk_space = false "
        "at the top of the job"
    )
