"""Turns a linear Pyomo model into plain arrays."""

import math
from typing import Any

import numpy as np

from optauction.budget import Budget
from optauction.errors import SolverError
from optauction.solvers.milp.matrix_form import MatrixForm


def compile_model(model: Any, budget: Budget) -> tuple[MatrixForm, list[Any]]:
    """The program, and the model's variable for each of its columns. Fixed variables become constants."""
    from pyomo.core import Constraint, Objective, Var, maximize
    from pyomo.repn import generate_standard_repn

    variables = [variable for variable in model.component_data_objects(Var) if not variable.fixed]
    column_of = {id(variable): column for column, variable in enumerate(variables)}

    def linear(component: Any, expression: Any) -> tuple[list[int], Any, float]:
        budget.check()
        form = generate_standard_repn(expression, quadratic=False)
        if not form.is_linear():
            raise SolverError(f"{component.name} is not linear, so a MILP solver cannot take the model")
        return [column_of[id(v)] for v in form.linear_vars], form.linear_coefs, float(form.constant)

    gain, sense, constant = np.zeros(len(variables)), 1, 0.0
    for objective in model.component_data_objects(Objective, active=True):
        used, coefficients, constant = linear(objective, objective.expr)
        sense = 1 if objective.sense == maximize else -1
        gain[used] = sense * np.array(coefficients, dtype=float)

    starts, row_low, row_high = [0], [], []
    columns: list[int] = []
    entries: list[float] = []
    for row in model.component_data_objects(Constraint, active=True):
        low, body, high = row.to_bounded_expression(evaluate_bounds=True)
        used, coefficients, shift = linear(row, body)
        columns += used
        entries += coefficients
        starts.append(len(columns))
        row_low.append(-math.inf if low is None else low - shift)
        row_high.append(math.inf if high is None else high - shift)

    bounds = [variable.bounds for variable in variables]
    program = MatrixForm(
        gain=gain,
        low=np.array([-math.inf if low is None else low for low, _ in bounds], dtype=float),
        high=np.array([math.inf if high is None else high for _, high in bounds], dtype=float),
        integer=np.array([variable.is_integer() for variable in variables], dtype=bool),
        starts=np.array(starts, dtype=np.int32),
        columns=np.array(columns, dtype=np.int32),
        entries=np.array(entries, dtype=float),
        row_low=np.array(row_low, dtype=float),
        row_high=np.array(row_high, dtype=float),
        sense=sense,
        constant=constant,
    )
    return program, variables
