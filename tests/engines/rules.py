"""The rules of the default method, and what takes the place of each when it is switched off."""

import sys
from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

import symopt.engines.registry
import symopt.engines.strategy.constrained.auto  # noqa: F401  (with the registry, it loads every engine)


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
    "accelerated_growth": _always(2.0),
    "interpolated_shrinking": _always(0.25),
    "cg_budget": _always(0),
    "hard_case_step": _argument(3),
    "negligible_shift": _always(0.0),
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
    "may_polish": _always(False),
    "is_level_and_singular": _always(False),
    "is_idling": _always(False),
    "has_stagnated": _always(False),
    "may_escape": _always(False),
    "escapes_diverge": _always(False),
    "has_doubtful_verdict": _always(False),
    "was_measured_against_start": _always(False),
    "snapped_to_zero": _always(None),
    "may_have_overstepped": _always(False),
    "may_need_exact_hessian": _always(False),
    "has_strayed": _always(False),
    "needs_other_units": _always(False),
    "is_exact_fit": _always(False),
    "kink_evidence": _always(0.0),
    "can_smooth": _always(False),
    "predicted": _argument(0),
    "can_sample": _always(False),
}
CONSTRAINED_OFF = {
    "may_be_idle": _always(False),
    "most_magnification": _always(np.inf),
    "mehrotra_start": _argument(1),
    "with_fitted_multipliers": _argument(1),
    "with_slacks_reset": lambda barrier, w, gaps, c: (w, gaps),
    "second_order_correction": _always(None),
    "near_zero": lambda nlp, *_: np.zeros(nlp.n, bool),
    "implied_by_near_zero": lambda nlp, *_: np.zeros(nlp.n, bool),
    "with_refitted_multipliers": _always(None),
    "may_restart": _always(False),
    "may_be_a_saddle": _always(False),
    "can_round": _always(False),
    "may_have_lower_minimum": _always(False),
}
OFF |= CONSTRAINED_OFF


def users_of(rule):
    """The modules that define the rule or import it, or its class."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("symopt.engines.")]
    classes = {own for module in modules for own in vars(module).values() if isinstance(own, type)}
    return [user for user in (*modules, *classes) if callable(vars(user).get(rule))]


@contextmanager
def replaced(rule, function):
    with ExitStack() as stack:
        for module in users_of(rule):
            stack.enter_context(mock.patch.object(module, rule, function))
        yield


def switched_off(rule):
    return replaced(rule, OFF[rule])
