"""The command, with seconds in place of the minute for which it bears with a frozen worker."""

from gilgai.jobs import cli
from gilgai.jobs.execution.clusters import frozen


def command():
    frozen.SILENT_SECONDS = 6.0
    return cli.command()
