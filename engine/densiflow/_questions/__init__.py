"""The questions that a host can put to a model. Each is one file in `declared/`, and its route, its
`apply` job, its command, its client call, its cost and its key follow from that file."""

import importlib
import pkgutil
from collections.abc import Mapping

from densiflow._questions import declared
from densiflow._questions.question import Question


def _found() -> dict[str, Question]:
    modules = pkgutil.iter_modules(declared.__path__, f"{declared.__name__}.")
    questions = (importlib.import_module(module.name).QUESTION for module in modules)
    return {question.name: question for question in questions}


QUESTIONS: Mapping[str, Question] = _found()
