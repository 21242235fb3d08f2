"""`rae register`."""

import argparse

from rae_tasks.cli import OK, REFUSED
from rae_tasks.cli.dry_run import print_json, print_preview
from rae_tasks.cli.parser import given_options
from rae_tasks.cli.progress import run_with_progress
from rae_tasks.outputs.result import Result
from rae_tasks.outputs.result_file import result_text
from rae_tasks.outputs.summary import summary_text
from rae_tasks.workflows.preview import preview_pair
from rae_tasks.workflows.register import Register


def run(arguments: argparse.Namespace) -> int:
    options = given_options(arguments)
    task = Register(reference=arguments.reference, template=arguments.template, out=arguments.out, **options)
    if arguments.dry_run:
        return print_preview(preview_pair(task), arguments.json)
    if arguments.json:
        result = task.run_with(lambda tasks: run_with_progress(tasks, arguments))
        print_json(result_text(result))
    else:
        result = register_and_summarise(task, arguments)
    return OK if result.registered else REFUSED


def register_and_summarise(task: Register, arguments: argparse.Namespace) -> Result:
    result = task.run_with(lambda tasks: run_with_progress(tasks, arguments))
    print(summary_text(result))
    return result
