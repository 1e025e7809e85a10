"""The rules of the default method, and what takes the place of each when it is switched off."""

import sys
from contextlib import ExitStack, contextmanager
from unittest import mock

import symopt.engines.registry  # noqa: F401  (loads every engine)


def _always(answer):
    return lambda *args: answer


def _argument(number):
    return lambda *args: args[number]


OFF = {
    "full_newton_steps": _always(None),
    "linear_fit_by_qr": _always(None),
    "can_use_samples": _always(False),
    "multigrid_solver": _always(None),
    "prefers_gauss_newton": _always(False),
    "keeps_gauss_newton": _always(False),
    "prefers_lbfgs_if_indefinite": _always(False),
    "may_return_to_lbfgs": _always(False),
    "remembered": _argument(0),
    "capped": _argument(0),
    "rescaling": _always(1.0),
    "accelerated_growth": _always(2.0),
    "interpolated_shrinking": _always(0.25),
    "cg_budget": _always(0),
    "hard_case_step": _argument(3),
    "negligible_shift": _always(0.0),
    "at_least_cauchy": _argument(3),
    "along_faces": _argument(3),
    "decrease_under_noise": _argument(0),
    "suspects_noise": _always(False),
    "crosses_pole": _always(False),
    "has_changed_sides": _always(False),
    "may_correct": _always(False),
    "corrects_at_once": _always(False),
    "extended_step": _argument(3),
    "extrapolation": _always(None),
    "back_to_the_valley": _argument(2),
    "is_converging_fast": _always(False),
    "may_polish": _always(False),
    "patience_with": _always(1.0),
    "is_level_and_singular": _always(False),
    "is_idling": _always(False),
    "has_stagnated": _always(False),
    "may_escape": _always(False),
    "escapes_diverge": _always(False),
    "negligible_gain": _always(0.0),
    "has_doubtful_verdict": _always(False),
    "was_measured_against_start": _always(False),
    "snapped_to_zero": _always(None),
    "with_relative_steps": _always([]),
    "with_exact_hessian": _always([]),
    "was_thrown": _always(False),
    "new_units": _always(None),
    "is_exact_fit": _always(False),
    "kink_evidence": _always(0.0),
    "can_smooth": _always(False),
    "predicted": _argument(0),
    "can_sample": _always(False),
}


def users_of(rule):
    """The modules that define the rule or import it."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("symopt.engines.")]
    return [module for module in modules if callable(getattr(module, rule, None))]


@contextmanager
def replaced(rule, function):
    with ExitStack() as stack:
        for module in users_of(rule):
            stack.enter_context(mock.patch.object(module, rule, function))
        yield


def switched_off(rule):
    return replaced(rule, OFF[rule])
