from .evaluator import Backend as Backend
from .evaluator import Evaluator as Evaluator
from .evaluator import Function as Function
from .evaluator import LogDensity as LogDensity
from .model import ModelEvaluator as ModelEvaluator
from .translate import evaluate as evaluate
