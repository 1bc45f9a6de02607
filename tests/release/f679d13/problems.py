"""The problems of the stored files. Pickles name these functions, so they must stay as they are."""

import numpy as np
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess

import lazytaylor as lt

TIMES = np.array([0, 1, 2, 4, 8.0])
DATA = np.array([5.1, 3.2, 1.8, 0.7, 0.2])
DOSES, COUNTS = np.vander(np.arange(5.0), 2), np.array([2, 3, 7, 12, 25])
X0, BOX = [-1.2, 1.0], [(-2, 0.5), (-1, 2)]


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) - DATA


def decay_jacobian(p):
    return np.exp(-p[1] * TIMES)[:, None] * np.column_stack([np.ones(5), -p[0] * TIMES])


def decay_with_jacobian(p):
    return decay(p), decay_jacobian(p)


def named_decay(p):
    return decay([p["amount"], p["rate"]])


def named_curves(p):
    return {"decay": (TIMES, DATA, named_decay(p) + DATA)}


def rosenbrock(x):
    return rosen(x), rosen_der(x)


def sphere(x):
    return x @ x


def two_wells(x):
    f = (x[0] ** 2 - 1) ** 2 + x[0] / 4 + x[1] ** 2
    return f, np.array([4 * x[0] * (x[0] ** 2 - 1) + 1 / 4, 2 * x[1]])


def poisson(x):
    means = np.exp(DOSES @ x)
    return np.sum(means - COUNTS * (DOSES @ x)), (means - COUNTS) @ DOSES, means * DOSES.T @ DOSES


def tridiagonal(n):
    return sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n)).tocsr()


def chain(x):
    product = tridiagonal(x.size) @ x
    return x @ product / 2 + np.exp(x).sum(), product + np.exp(x)


def chain_hessian(x):
    return tridiagonal(x.size) + sparse.diags_array(np.exp(x))


def chain_residuals(x):
    return chain(x)[1]


def chain_with_jacobian(x):
    return chain_residuals(x), chain_hessian(x)


def call(entry, fun, x0, **options):
    return lambda **more: entry(fun, x0, **options | more)


SPARSE_FIT = {"approximator": "sparse_jacobian"}  # so few variables would be made dense
RUNS = {
    "values": call(lt.minimize, rosen, [0.8, 0.7]),
    "gradients": call(lt.minimize, rosenbrock, [0.8, 0.7], jac=True),
    "hessians": call(lt.minimize, rosenbrock, [0.8, 0.7], jac=True, hess=rosen_hess),
    "bounds": call(lt.minimize, rosenbrock, X0, jac=True, bounds=BOX),
    "starts": call(lt.minimize, two_wells, [1.5, 1], jac=True, bounds=[(-2, 2)] * 2, starts=3),
    "approx_hess": call(lt.minimize, poisson, [0.5, 0.5], jac=True, approx_hess=True),
    "many_variables": call(lt.minimize, chain, np.zeros(13), jac=True),
    "sparse_hess": call(lt.minimize, chain, np.zeros(13), jac=True, hess=chain_hessian),
    "fit": call(lt.least_squares, decay, [4, 1]),
    "fit_jacobian": call(lt.least_squares, decay_with_jacobian, [4, 1], jac=True),
    "fit_robust": call(lt.least_squares, decay, [4, 1], loss="soft_l1", f_scale=0.1),
    "fit_starts": call(lt.least_squares, decay, [4, 1], bounds=([1, 0.1], [9, 2]), starts=2),
    "fit_named": call(
        lt.least_squares,
        named_decay,
        {"amount": 4, "rate": 1},
        bounds={"amount": (0, 5)},
        log_scale=["rate"],
    ),
    "fit_sparse": call(lt.least_squares, chain_with_jacobian, np.zeros(6), jac=True, **SPARSE_FIT),
}

# The commands that filled the store, in a folder with a copy of this file.
COMMANDS = {
    "fit": "oracle=python oracle.residuals=problems.py:named_decay x0={amount:4,rate:1} "
    "oracle.plot=problems.py:named_curves keep_iterates=true",
    "starts": "oracle=python oracle.residuals=problems.py:named_decay starts=2 "
    "oracle.plot=problems.py:named_curves bounds={amount:[1,9],rate:[0.1,2]}",
    "sweep": "-m oracle=cosine oracle_order=1 method=bfgs,fast",
}

# The run that a component serves, unless it is "gradients"; and what else that run needs.
SERVES = {
    "method=fast_squares": ("fit", {}),
    "method=fast_fisher": ("approx_hess", {}),
    "method=cobyqa": ("values", {"max_calls": 12}),
    "method=trust-exact": ("hessians", {}),
    "method=least_squares": ("fit_jacobian", {}),
    "method=dfo-ls": ("fit", {"max_calls": 8}),
    "approximator=exact": ("hessians", {"order": 2}),
    "approximator=kriging": ("bounds", {}),
    "approximator=lbfgs": ("many_variables", {}),
    "approximator=sparse_fd": ("sparse_hess", {}),
    "approximator=sparse_secants": ("sparse_hess", {}),
    "approximator=hermite": ("hessians", {}),
    "approximator=zero": ("hessians", {}),
    "approximator=residual_secants": ("fit_jacobian", {}),
    "approximator=lazy_jacobian": ("fit", {}),
    "approximator=sparse_jacobian": ("fit_sparse", {}),
    "approximator=fisher": ("approx_hess", {"method": "fast_fisher"}),
    "solver=closed_form": ("many_variables", {"order": 1, "tol": 1e-3}),
    "solver=chebyshev": ("hessians", {}),
    "solver=tensor_newton": ("fit_jacobian", {}),
    "solver=levenberg": ("fit_sparse", {}),
    "adapter=fixed": ("many_variables", {"method": "paper"}),
    "adapter=safeguarded_valley": ("fit_jacobian", {}),
}


def run_with(name, component):
    """Return the result of a run that uses the component called `kind=name`."""
    kind = name.split("=")[0]
    if kind == "oracle":
        return lt.minimize(component, None if component.start_point is not None else X0, max_iter=0)
    run, options = SERVES.get(name, ("gradients", {}))
    return RUNS[run](**options, **{kind: component})
