"""The one argument that both adapters take: which method to run."""

from typing import Any, TypeAlias

from dfo_shared.run.optimizer import BaseOptimizer

OptimizerClass: TypeAlias = type[BaseOptimizer[Any]]


def checked_class(optimizer: object) -> OptimizerClass:
    if not (isinstance(optimizer, type) and issubclass(optimizer, BaseOptimizer)):
        raise TypeError(f"optimizer is {optimizer!r}: give a package's class `Optimizer` itself")
    return optimizer
