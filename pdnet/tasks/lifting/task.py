"""The task of lifting. A lifter is set beside baselines on the turning angles that follow from its poses."""

from pdnet.tasks.angles.task import AnglesTask
from pdnet.tasks.lifting.method import LiftingMethod


class LiftingTask(AnglesTask):
    name = "lifting"
    models = "lifting, such as model=strided"
    methods = (LiftingMethod,)
