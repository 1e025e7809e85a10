"""Values and derivatives against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import symopt

TIMES = "param T = [0.5, 3, 1.25, 3, 0, 7]\n"  # in no order, with one twice and one at the start


def check_same(dynamic, closed, x=None, backend="auto", accuracy=2e-8):
    """Both are models up to a vector `y`. All the derivatives of a function of it must agree."""
    tail = "\nminimize sum((y - 0.3)^2)"
    ours, theirs = symopt.loads(TIMES + dynamic + tail, backend=backend), symopt.loads(TIMES + closed + tail)
    x = theirs.x0 if x is None else x
    for name in ("value", "gradient", "hessian"):
        found, expected = (getattr(model, name)(x) for model in (ours, theirs))
        found, expected = (own.toarray() if sparse.issparse(own) else own for own in (found, expected))
        np.testing.assert_allclose(found, expected, 0, accuracy * np.abs(expected).max(), err_msg=name)
    np.testing.assert_allclose(ours.hessp(x, x), expected @ x, 0, 10 * accuracy * np.abs(expected @ x).max())


PULSES = "sum(if T > {0} then (exp(-k*max(0, T - {1})) - exp(-k*(T - {0})))/k else 0 for m in 0..3)"
# The variables, the equations, and the closed form.
CASES = {
    "logistic": (
        "r = 1.3, K = 5, a = 0.2",
        "state N(0) = a; ode N'(t) = r*N*(1 - N/K); let y = N(T)",
        "K/(1 + (K/a - 1)*exp(-r*T))",
    ),
    "oscillator": ("w = 4", "state q(0) = 1, v(0) = 0; ode q'(t) = v, v'(t) = -w^2*q(t); let y = q(T)", "cos(w*T)"),
    "forced at rest": ("a = 0, w = 9", "state x(0) = 1; ode x'(s) = a*cos(w*s); let y = x(T)", "1 + a*sin(w*T)/w"),
    "stiff": (
        "k = 1e6, w = 2",
        "state x(0) = 2; ode x'(t) = -k*(x - cos(w*t)) - w*sin(w*t); let y = x(T)",
        "cos(w*T) + exp(-k*T)",
    ),
    "stiff and nonlinear": (
        "a = 1.5, b = 0.4",
        "state x(0) = a^2, z(0) = a; ode x'(t) = -(1e5 + 2*b)*x + 1e5*z^2, z'(t) = x - b*z - z^2; let y = x(T)",
        "a^2*exp(-2*b*T)",
    ),
    "switch": (
        "k = 0.7",
        "state x(0) = 0; ode x'(t) = (if t <= 1.25 then 1 else 0) - k*x; let y = x(T)",
        "(exp(-k*max(0, T - 1.25)) - exp(-k*T))/k",
    ),
    "brief switch": (
        "k = 0.7",
        "state x(0) = 0; ode x'(t) = (if 2 < t < 2 + 2^-20 then 2^20 else 0) - k*x; let y = x(T)",
        "if T > 2 then 2^20*exp(-k*(T - 2))*expm1(k*2^-20)/k else 0",
    ),
    "moving switches": (
        "k = 0.7, lag = 0.3, width = 0.6",
        "state x(0) = 0; ode x'(t) = sum(if 0 <= t - lag - 2*m < width then 1 else 0 for m in 0..3) - k*x;let y = x(T)",
        PULSES.format("lag - 2*m", "lag - 2*m - width").replace("T > lag - ", "T > lag + "),
    ),
    "periodic switch": (
        "k = 0.7",
        "state x(0) = 0; ode x'(t) = (if t mod 2 < 1e-3 then 1 else 0) - k*x; let y = 1000*x(T)",
        "1000*" + PULSES.format("2*m", "2*m - 1e-3"),
    ),
    "switch on a wave": (
        "k = 0.7",
        "state x(0) = 0; ode x'(t) = (if sin(pi*t) > 0 then 1 else 0) - k*x; let y = x(T)",
        PULSES.format("2*m", "2*m - 1"),
    ),
    "moving kink": (
        "a = 2, c = 1.1",
        "state x(0) = 0; ode x'(t) = a*max(0, t - c); let y = x(T)",
        "a*max(0, T - c)^2/2",
    ),
    "doses": (
        "k = 0.7, F = 0.8, lag = 0.1",
        "state x(0) = 0; ode x'(t) = -k*x; jump x(2*m + lag) by F*(m + 1) for m in 0..5; let y = x(T)",
        "sum(if T >= 2*m + lag then F*(m + 1)*exp(-k*(T - 2*m - lag)) else 0 for m in 0..5)",
    ),
    "jumps as they are read": (
        "k = 0.7, c = 2",
        "state x(0) = 1; ode x'(t) = -k*x; jump x([0, 1.25]) by [1, c], x(3) to c^2; let y = x(T)",
        "if T >= 3 then c^2*exp(-k*(T - 3)) else 2*exp(-k*T) + (if T >= 1.25 then c*exp(-k*(T - 1.25)) else 0)",
    ),
    "moving times": (
        "k = 0.7, onset = -1, pace = 1.5",
        "state x(onset) = 1; ode x'(t) = -k*t*x; let y = x(pace*T)",
        "exp(-k*((pace*T)^2 - onset^2)/2)",
    ),
    "table": (
        "u[1..3] = [1, -2, 0.5], lag = 0.2",
        "state x(0) = 0; ode x'(t) = interp(t - lag, [0, 1, 4], u); let y = x(T)",
        "u[1]*T + (u[2] - u[1])*(max(0, T - lag)^2 - max(0, T - lag - 1)^2)/2"
        " + (u[3] - u[2])*(max(0, T - lag - 1)^2 - max(0, T - lag - 4)^2)/6",
    ),
    "table of a state": (
        "k = 0.1",
        "state x(0) = 1; ode x'(t) = -k*interp(x, [0, 2], [0, 2]); let y = x(T)",
        "exp(-k*T)",
    ),
    "lets and functions": (
        "k = 0.7, V = 2",
        "state A(0) = 1; let flow = k*A, c = A/V, loss(s) = flow*s + 0*A(s); ode A'(t) = -loss(t); let y = c(T)",
        "exp(-k*T^2/2)/V",
    ),
    "one system after another": (
        "k = 0.7",
        "state A(0) = 1, B(-1) = A(2); ode A'(t) = -k*A, B'(t) = -A(1)*B; let y = B(T) + A(A(1))",
        "exp(-2*k - exp(-k)*(T + 1)) + exp(-k*exp(-k))",
    ),
    "parts of an array": (
        "k = 0.7",
        "state x[0..3](0) = [1, 0, 0, 0]; ode x'[j in 1..3](t) = k*(x[j-1] - x[j]), x'[0](t) = -k*x[0]\n"
        "let y = x[3](T)",
        "(k*T)^3/6*exp(-k*T)",
    ),
    "sums of states": (
        "k[j in 1..9] = j/20",
        "state x[1..9](0) = 1/9; ode x'(t) = x*(k - dot(k, x)/sum(x)); let y = x[2](T)",
        "exp(k[2]*T)/sum(exp(k[j]*T) for j in 1..9)",
    ),
    "a root from rest": ("a = 2, n = 0.5", "state x(0) = 0; ode x'(t) = a*t^n; let y = x(T)", "a*T^(n + 1)/(n + 1)"),
    "a late table from rest": (
        "lag = 0.7",
        "state x(0) = 0; ode x'(t) = interp(t - lag, [0, 9], [0, 9]) - x; let y = x(T)",
        "if T > lag then T - lag + expm1(lag - T) else 0",
    ),
    "a late wave from rest": (
        "a = 2",
        "state x(0) = 0; ode x'(t) = a*max(0, sin((t - 1)/2)); let y = x(T)",
        "if T > 1 then 2*a*(1 - cos((T - 1)/2)) else 0",
    ),
    "a guarded pole": (
        "w = 1.2",
        "state x(0) = 1, v(0) = 0; ode x'(t) = v, v'(t) = if t > 0 then -w^2*x - 2*v/t else 0; let y = x(T)",
        "sinc(w*T)",
    ),
    "a jump within rounding": (
        "a = 2",
        "state x(0) = 0; ode x'(t) = 0; jump x(0.1*m) by a for m in 1..3; let y = x([0.2, 0.3])",
        "a*[2, 3]",
    ),
    "a diagonal": (
        "k = 0.7",
        "state x[1..2, 1..2](0) = 1; ode x'[j in 1..2, m in 1..2](t) = -k*j*x[j, j]; let y = x[2, 1](T)",
        "exp(-2*k*T)",
    ),
    "far apart in size": (
        "k = 30, r = 0.01",
        "state N(0) = 1e9, c(0) = 0; ode N'(t) = r*N + 0*c, c'(t) = 1e-9 - k*c^2*1e9; let y = 1e10*c(T)",
        "10*tanh(sqrt(k)*T)/sqrt(k)",
    ),
    "many initial values": (
        "a = 0.3, k = 0.2",
        "state x[j in 1..40](0) = exp(-a*j); ode x'(t) = -k*x + 0*sum(x); let y = sum(x[j](T) for j in 1..40)",
        "sum(exp(-a*j - k*T) for j in 1..40)",
    ),
    "in a recurrence": (
        "k = 0.7",
        "state x(0) = 1; ode x'(t) = -k*x; let y[i in 1..6] = x(i)*(if i > 1 then y[i-1] else 1)",
        "exp(-k*[1, 3, 6, 10, 15, 21])",
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_closed_forms(name):
    variables, dynamic, closed = CASES[name]
    check_same(f"var {variables}\n{dynamic}", f"var {variables}\nlet y = {closed}")


@pytest.mark.parametrize("name", ["logistic", "stiff and nonlinear", "doses"])
def test_closed_forms_in_numpy(name):
    variables, dynamic, closed = CASES[name]
    dynamic = f"var {variables}\n{dynamic}\noption ode_tol = 1e-5"
    check_same(dynamic, f"var {variables}\nlet y = {closed}", backend="numpy", accuracy=1e-3)


@pytest.mark.parametrize(
    ("dynamic", "closed"),
    [
        ("-k*sqrt(max(h, 0))", "max(0, 1 - k*T/2)^2"),
        ("-k*min(h, 0.25)", "if k*T < 3 then 1 - k*T/4 else exp(3 - k*T)/4"),
        ("if h > 0.25 then -k/4 else -k*h", "if k*T < 3 then 1 - k*T/4 else exp(3 - k*T)/4"),
    ],
)
def test_a_kink_that_a_state_crosses(dynamic, closed):
    dynamic = f"state h(0) = 1; ode h'(t) = {dynamic}; let y = h(T)"
    check_same(f"var k = 0.5; {dynamic}", f"var k = 0.5; let y = {closed}", accuracy=1e-4)


@pytest.mark.parametrize("subjects", [3, 60])
def test_subjects_are_integrated_apart_with_their_own_times(subjects):
    head = f"param n = {subjects}; var k[j in 1..n] = 0.2 + j/n, F = 0.8\nparam on[j in 1..n] = j/n\n"
    dynamic = """state G[j in 1..n](-on[j]) = F*j, C[j in 1..n](-on[j]) = 0
    ode G'[j in 1..n](t) = -3*G[j], C'[j in 1..n](t) = 3*G[j] - k[j]*C[j] + (if t > on[j] then k[j] else 0)
    jump C[j](2 + on[j]) by 1 for j in 1..n
    let y[j in 1..n, i in 1..6] = C[j](T[i] + 0.01)"""
    closed = """let s[i in 1..6] = T[i] + 0.01
    let y[j in 1..n, i in 1..6] = 3*F*j*(exp(-k[j]*(s[i] + on[j])) - exp(-3*(s[i] + on[j])))/(3 - k[j])
        + 1 - exp(-k[j]*max(0, s[i] - on[j])) + (if s[i] > 2 + on[j] then exp(-k[j]*(s[i] - 2 - on[j])) else 0)"""
    check_same(head + dynamic, head + closed)
    (stage,) = [own for own in plan_of(TIMES + head + dynamic + "\nminimize sum(y)").inner if own.tolerance]
    assert (stage.integrator.members, stage.integrator.rates.states) == (subjects, 2)


def plan_of(text):
    return symopt.loads(text)._compiled.objective.program.plan


def test_a_stiff_sparse_system_in_any_order_is_the_matrix_exponential():
    random, line = np.random.default_rng(0), sparse.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(6, 6))
    order, start = random.permutation(36), random.uniform(size=36)
    grid = (sparse.kronsum(line, line) + sparse.eye_array(36) * 0.396).tocsr()[order][:, order]
    text = "param L, u0; var D = 2000; state u(0) = u0; ode u'(t) = D*L @ u; minimize sum(u(3)^2)"
    model, matrix = symopt.loads(text, {"L": grid, "u0": start}), 3 * grid.toarray()
    end = expm(2000 * matrix) @ start
    assert model.value([2000]) == pytest.approx(end @ end, rel=1e-8)
    assert model.gradient([2000])[0] == pytest.approx(2 * end @ matrix @ end, rel=1e-6)
    assert model.hessian([2000])[0, 0] == pytest.approx(4 * end @ matrix @ matrix @ end, rel=1e-4)


SCIPY = {
    "van der Pol": (["b", "1000*p*((1 - a^2)*b - a)"], [2, 0], 3, "Radau"),
    "Robertson": (["-0.04*p*a + 1e4*b*c", "0.04*p*a - 1e4*b*c - 3e7*b^2", "3e7*b^2"], [1, 0, 0], 1e5, "Radau"),
    "Lorenz": (["10*(b - a)", "a*(28*p - c) - b", "a*b - 8*c/3"], [1, 1, 1], 4, "DOP853"),
    "epidemic": (["-p*a*b/1e9", "p*a*b/1e9 - b/3"], [1e9, 1], 30, "DOP853"),
    "kinked": (["b", "-p*abs(a)*a - abs(b)*b/4 - a"], [2, 0], 12, "DOP853"),
}


@pytest.mark.parametrize("name", SCIPY)
def test_values_are_scipys_and_derivatives_are_their_differences(name):
    rates, initial, end, method = SCIPY[name]
    lines = [f"state {own}(0) = {value}" for own, value in zip("abc", initial)]
    lines += [f"ode {own}'(t) = {rate}" for own, rate in zip("abc", rates)]
    model = symopt.loads("\n".join(["var p", *lines, f"minimize b({end})"]))
    function = eval(f"lambda {', '.join('abc'[: len(rates)])}, p: [{', '.join(rates).replace('^', '**')}]")
    method = "LSODA" if method == "Radau" else method
    found = solve_ivp(lambda t, y: function(*y, 1.0), (0, end), initial, method, rtol=1e-12, atol=1e-16)
    step = 1e-3 if name == "kinked" else 1e-5
    (high, above), (low, below) = (model.value_and_gradient([1 + side]) for side in (step, -step))
    assert model.value([1]) == pytest.approx(found.y[1, -1], rel=2e-8)
    assert model.gradient([1])[0] == pytest.approx((high - low) / (2 * step), rel=1e-4)
    assert model.hessian([1])[0, 0] == pytest.approx((above - below)[0] / (2 * step), rel=1e-3)
